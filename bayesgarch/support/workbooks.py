"""A table as an Excel workbook, with real dates and numbers, and with text that stays text."""

import io
import math
from datetime import datetime, time
from typing import Any

import numpy as np
import pandas as pd
import xlsxwriter

from bayesgarch.support.errors import InputError

_MOST_ROWS, _WIDEST = 1_048_575, 50
# Excel counts a 29 February 1900, and has no earlier year.
_FIRST_DATE = datetime(1900, 3, 1)


def workbook_bytes(table: pd.DataFrame) -> bytes:
    if len(table) > _MOST_ROWS:
        raise InputError(f"A sheet holds {_MOST_ROWS:,} rows, not {len(table):,}. Write a .csv.")
    content = io.BytesIO()
    with xlsxwriter.Workbook(content, {"in_memory": True}) as workbook:
        sheet, bold = workbook.add_worksheet(), workbook.add_format({"bold": True})
        for column, (name, values) in enumerate(table.items()):
            cells = [_plain(each) for each in values]
            has_times = any(isinstance(x, datetime) and x.time() != time() for x in cells)
            dates = workbook.add_format({"num_format": "yyyy-mm-dd" + " hh:mm:ss" * has_times})
            sheet.write_string(0, column, str(name), bold)
            for row, cell in enumerate(cells, start=1):
                if isinstance(cell, str):
                    sheet.write_string(row, column, cell)
                elif cell is not None:
                    sheet.write(row, column, cell, dates if isinstance(cell, datetime) else None)
            texts = (len(each) for each in (str(name), *cells) if isinstance(each, str))
            sheet.set_column(column, column, min(max(11 + 9 * has_times, *texts) + 1, _WIDEST))
        sheet.freeze_panes(1, 0)
    return content.getvalue()


def _plain(cell: Any) -> Any:
    """A time is on its own clock, since a sheet knows no zones."""
    if isinstance(cell, pd.Period):
        cell = cell.to_timestamp()
    if pd.isna(cell):
        return None
    if isinstance(cell, pd.Timestamp):
        return local if (local := cell.tz_localize(None)) >= _FIRST_DATE else str(cell)
    cell = cell.item() if isinstance(cell, np.generic) else cell
    return cell if isinstance(cell, int | float) and math.isfinite(cell) else str(cell)

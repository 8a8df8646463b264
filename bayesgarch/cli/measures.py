"""`bayesgarch measures`."""

import json
from pathlib import Path
from typing import Annotated

from typer import Option

from bayesgarch.cli.options import AsJson, File, FileOptions, given, refuse
from bayesgarch.cli.output import check_destination, complain


def measures(
    file: File,
    reading: FileOptions,
    interval: Annotated[str | None, Option(help="Of intraday returns. Default: 5min.")] = None,
    timezone: Annotated[str | None, Option(help="The market's, as in America/New_York.")] = None,
    session: Annotated[str | None, Option(help="Trading hours, as in 09:30-16:00.")] = None,
    roll: Annotated[str | None, Option(help="When a 24-hour day ends, as in 17:00.")] = None,
    out: Annotated[Path | None, Option(metavar="OUT.csv", help="Default: standard output.")] = None,
    as_json: AsJson = False,
) -> None:
    """Daily returns and realized measures, as CSV, from intraday prices or daily bars."""
    import pandas as pd

    from bayesgarch.data.measures import intraday_measures, is_intraday, range_measures
    from bayesgarch.data.reading import read_prices
    from bayesgarch.plain import plain
    from bayesgarch.writing import csv_text, write_atomically

    check_destination(out, file)
    refuse({"input": reading.input}, "here: the file must hold prices")
    found = read_prices(file, **given(reading))
    options = {"interval": interval, "timezone": timezone, "session": session, "roll": roll}
    if is_intraday(found.values.index):
        table = intraday_measures(found.values, **{k: v for k, v in options.items() if v})
    else:
        refuse(options, "to daily bars")
        bars = {role: found.table[header] for role, header in found.roles.items()}
        table = range_measures(pd.DataFrame(bars)).loc[found.values.index]
        # The return comes from the chosen column, which may be adjusted where the bars are not.
        table["return"] = range_measures(pd.DataFrame(dict.fromkeys(bars, found.values)))["return"]

    notes = [*found.notes, *table.attrs.get("notes", ())]
    said = [*found.warnings, *table.attrs.get("warnings", ())]
    table = table.iloc[1:].rename_axis("date").reset_index()
    if out:
        write_atomically(out, csv_text(table).encode())
    if as_json:
        print(json.dumps(plain({"measures": table, "notes": notes, "warnings": said})))
    elif not out:
        print(csv_text(table), end="")
    for message in [*notes, *(f"Warning: {each}" for each in said)]:
        complain(message)

"""`bayesgarch measures`."""

from typing import Annotated

from typer import Option

from bayesgarch.cli.options import AsJson, CsvOut, File, FileOptions, TradingHours, given, refuse
from bayesgarch.cli.output import check_destination, finish_csv


def measures(
    file: File,
    reading: FileOptions,
    *,
    interval: Annotated[str | None, Option(help="Of intraday returns. Default: 5min.")] = None,
    hours: TradingHours,
    out: CsvOut = None,
    as_json: AsJson = False,
) -> None:
    """Daily returns and realized measures, as CSV, from intraday prices or daily bars."""
    import numpy as np

    from bayesgarch.data.measures import intraday_measures, is_intraday, range_measures
    from bayesgarch.data.reading import read_prices

    check_destination(out, file)
    found = read_prices(file, **reading.of_prices())
    options = given(hours) | ({} if interval is None else {"interval": interval})
    if is_intraday(found.values.index):
        table = intraday_measures(found.values, **options)
    else:
        refuse(options, "to daily bars")
        table = range_measures(found.bars()).loc[found.values.index]
        # The return comes from the chosen column, which may be adjusted where the bars are not.
        table["return"] = 100 * np.log(found.values).diff()

    notes = [*found.notes, *table.attrs.get("notes", ())]
    said = [*found.warnings, *table.attrs.get("warnings", ())]
    finish_csv(table.iloc[1:].rename_axis("date").reset_index(), out, as_json, notes, said)

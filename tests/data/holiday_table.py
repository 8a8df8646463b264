"""Writes bayesgarch/data/holidays.npz. Run it after an upgrade of exchange_calendars."""

import exchange_calendars
import numpy as np
import pandas as pd
from pandas.tseries.holiday import GoodFriday, USFederalHolidayCalendar

from bayesgarch.data.holidays import DAYS, TABLE
from bayesgarch.data.indexes import sessions

# Where several match alike, the first gives the dates of scenarios.
FIRST = ("24/7", "XNYS", "XLON", "XETR", "XTKS")


def of_exchange(name: str) -> np.ndarray:
    """On each of the `DAYS`, whether it is closed, and whether that is known."""
    traded = sessions(name, 1970, 2049)
    return np.array([~np.isin(DAYS, traded), (traded[0] <= DAYS) & (traded[-1] >= DAYS)])


def over_the_counter() -> dict[str, np.ndarray]:
    """Markets with no exchange."""
    dates = pd.DatetimeIndex(DAYS)
    federal = dates.isin(USFederalHolidayCalendar().holidays(dates[0], dates[-1]))
    closed = {
        "currencies": dates.strftime("%m-%d").isin(["01-01", "12-25"]),
        "Federal Reserve": federal,
        "US bonds": federal | dates.isin(GoodFriday.dates(dates[0], dates[-1])),
    }
    weekend, known = dates.day_of_week >= 5, np.full(len(DAYS), True)
    return {name: np.array([each | weekend, known]) for name, each in closed.items()}


if __name__ == "__main__":
    names = [*FIRST, *exchange_calendars.get_calendar_names(include_aliases=False)]
    rows = {name: of_exchange(name) for name in dict.fromkeys(names) if name != "24/5"}
    rows |= over_the_counter()
    bits = np.packbits(np.stack(list(rows.values()), axis=1), axis=-1)
    np.savez_compressed(TABLE, names=list(rows), bits=bits)

"""Series in memory become the checked, aligned table that a model is fitted to."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from bayesgarch.data.indexes import by_position, continued, is_dated, with_dates_parsed
from bayesgarch.data.quality import looks_like_prices, stale_warning
from bayesgarch.data.reading import Reading, describe, read
from bayesgarch.errors import InputError, unknown
from bayesgarch.wording import label

INPUTS = ("prices", "returns", "percent", "fraction")
# A few gains of like size, as in a daily update, cannot be told from prices.
_LEAST_TO_JUDGE = 8
_FIRST_ORIGIN = ("column", "input", "options", "first_row", "dropped")


@dataclass(frozen=True, eq=False)
class Sample:
    """One row for each day. The first column is the observable: returns, for most models.

    `future` holds the rows already known, after the last day, of columns such as regressors.
    `unit` is "percent" or "fraction" where that is known, and `origin` tells how a file was read.
    """

    frame: pd.DataFrame
    future: pd.DataFrame = field(default_factory=pd.DataFrame)
    unit: str | None = None
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    origin: dict[str, Any] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.frame)

    @property
    def observed(self) -> pd.Series:
        return self.frame.iloc[:, 0]

    def columns(self) -> dict[str, np.ndarray]:
        return dict(zip(self.frame.columns, self.frame.to_numpy(dtype=float).T, strict=True))

    def rows(self, start: int, stop: int) -> "Sample":
        """These rows, and what was known at the end of the last: the next day's regressors."""
        future = self.future
        if stop < len(self) and len(future.columns):
            future = self.frame.iloc[stop : stop + 1][future.columns]
        return replace(self, frame=self.frame.iloc[start:stop], future=future)

    def followed_by(self, later: "Sample") -> "Sample":
        if list(later.frame) != list(self.frame):
            raise InputError(
                f"The new data hold {list(later.frame)}, but the fit was made on "
                f"{list(self.frame)}. Give the same series as for the fit."
            )
        if self.unit and later.unit and self.unit != later.unit:
            raise InputError(
                f"The new returns are in {later.unit} units and the fitted ones in {self.unit} "
                "units. Rescale the new ones by a factor of 100."
            )
        index = continued(self.frame.index, later.frame.index)
        frame = pd.concat([self.frame, later.frame.set_axis(index)])
        said = tuple(dict.fromkeys(self.warnings + later.warnings))
        sizes = later.observed.abs() / self.observed.abs().mean()
        if sizes.median() > 40 or (len(later) >= 3 and 0 < sizes.max() < 1 / 25):
            since = label(index, 0)
            said += (f"From {since} on, the data are of quite another size. Check their unit.",)
        # A family's own entries describe the latest days; the others, how the fit was begun.
        origin = self.origin | {k: v for k, v in later.origin.items() if k not in _FIRST_ORIGIN}
        return replace(self, frame=frame, future=later.future, warnings=said, origin=origin)

    def news_in(self, source: "Sample") -> "Sample":
        """The rows of `source` that come after this sample. What both hold must agree."""
        own, theirs = self.observed, source.observed
        if is_dated(own.index) and theirs.index.dtype.kind == own.index.dtype.kind == "M":
            zone = own.index.tz if theirs.index.tz is None else None
            theirs = theirs.tz_localize(zone) if zone else theirs
            known = int((theirs.index <= own.index[-1]).sum())
            unique = (each[~each.index.duplicated(keep=False)] for each in (own, theirs))
            old, new = next(unique).align(next(unique), join="inner")
            first_row = pd.Timestamp(source.origin.get("first_row", 0)).tz_localize(None)
            if source.origin.get("input") == "prices" and first_row > own.index[-1].tz_localize(
                None
            ):
                raise InputError(
                    f"The new prices start after {label(own.index, -1)}, the fit's last day, so a "
                    "return would be lost. Include that day's price in the file."
                )
            if np.any(np.abs(old - new) > 0.05 * own.std()):
                raise InputError(
                    f"On {label(old.index, int(np.argmax(np.abs(old - new))))} the new file "
                    "differs from the fitted data. If the series was revised, fit it afresh."
                )
        else:
            grew = len(theirs) >= len(own) and np.allclose(theirs.iloc[: len(own)], own)
            known = len(own) if grew else 0
        later = source.frame.set_axis(theirs.index).iloc[known:]
        return replace(
            source, frame=later if is_dated(later.index) else later.reset_index(drop=True)
        )

    def joined(self, other: pd.DataFrame, what: str, *, known_ahead: bool = False) -> "Sample":
        """Add columns, matched by date, or by position if they have no dates."""
        own, index = self.frame, self.frame.index
        if isinstance(other.index, pd.RangeIndex) and other.index.start == 0:
            other = by_position(other, index, self.origin.get("dropped", 0), what, known_ahead)
        elif is_dated(other.index) != is_dated(index):
            raise InputError(f"Only one of the returns and {what} has dates. Give both the same.")
        elif not (other.index.is_unique and index.is_unique):
            raise InputError(f"Repeated dates keep {what} from being aligned. Remove the repeats.")
        try:
            later = other[other.index > index[-1]]
        except TypeError:
            raise InputError(
                f"The dates of the returns ({index.dtype}) and of {what} ({other.index.dtype}) "
                "cannot be compared. Give both the same kind of index and time zone."
            ) from None
        shared = index.isin(other.index)
        if not shared.any():
            raise InputError(f"The returns and {what} have no date in common. Check both indexes.")
        matched = other.loc[index[shared]]
        for name in matched:
            require_finite(matched[name], f"{what} ({str(name).split(':')[-1]!r})")
        said = self.warnings
        if not shared.all():
            said += (f"{(~shared).sum():,} days with a return but no row in {what} were dropped.",)
        future = self.future
        if known_ahead:
            complete = later[later.notna().all(axis=1).cummin()].reset_index(drop=True)
            future = complete if not len(future.columns) else future.join(complete, how="inner")
        frame = own[shared].assign(**{name: matched[name].to_numpy() for name in matched})
        return replace(self, frame=frame, future=future, warnings=said)

    def read_with(self, options: Mapping[str, Any]) -> "Sample":
        """Keep the reader's options, so that a daily update reads its file in the same way."""
        kept = {name: each for name, each in options.items() if name not in ("start", "end")}
        return replace(self, origin=self.origin | {"options": kept})

    def span(self) -> str:
        index = self.frame.index
        dates = f", {label(index, 0)} to {label(index, -1)}" if is_dated(index) else ""
        return f"{len(index):,} observations{dates}"

    def describe(self) -> dict[str, Any]:
        return describe(self.observed, self.origin.get("column"), self.origin.get("input"))


def returns_sample(data: Any, input: str | None = None) -> Sample:
    """Check a Series, array or list of returns, or turn prices into percent log returns."""
    if input == "positive":
        raise InputError("This model is for returns. For positive data use a model such as acd.")
    if input is not None and input not in INPUTS:
        raise unknown("input", input, INPUTS)
    series = as_series(data, "the returns")
    unit = input if input in ("percent", "fraction") else series.attrs.get("unit")
    column = None if series.name is None else str(series.name)
    length = len(series)
    if input == "prices":
        require_finite(series.loc[series.first_valid_index() :], "the prices")
        if (series <= 0).any():
            day = label(series.index, int(np.argmax(series <= 0)))
            raise InputError(f"The price at {day} is not positive. Leave that period out.")
        series, unit = 100 * np.log(series).diff(), "percent"
    elif input is None and len(series) >= _LEAST_TO_JUDGE and looks_like_prices(series.to_numpy()):
        raise InputError(
            'These values look like prices, not returns. Pass input="prices" to have them turned '
            'into percent log returns, or input="returns" to insist that they are returns.'
        )
    series = series[series.notna().cummax().to_numpy()]
    require_finite(series, "the returns" + (f" ({column!r})" if column else ""))
    stale = stale_warning(series)
    origin = {
        "column": column,
        "input": "prices" if input == "prices" else "returns",
        "dropped": length - len(series),
    }
    frame = pd.DataFrame({"returns": series.to_numpy()}, index=series.index)
    return Sample(frame, unit=unit, warnings=(stale,) if stale else (), origin=origin)


def read_sample(
    prepare: Callable[..., Sample],
    source: Any,
    *,
    exog: Sequence[str] = (),
    realized: str | None = None,
    **options: Any,
) -> Sample:
    """Pass the series and the named columns of a file, or of a reading, to a model's `prepare`."""
    reading = source if isinstance(source, Reading) else read(source, **options)
    further: dict[str, Any] = {"exog": reading.columns(exog)} if exog else {}
    if realized is not None:
        further["realized"] = reading.columns([realized]).iloc[:, 0]
    reading.require_stated(options.get("input"))
    kind = "positive" if reading.input == "positive" else "returns"
    return with_account(prepare(reading.values, input=kind, **further), reading)


def with_account(sample: Sample, reading: Reading) -> Sample:
    """Add what the reader did and noticed."""
    first_row = label(reading.table.index, 0)
    return replace(
        sample,
        notes=reading.notes + sample.notes,
        warnings=tuple(dict.fromkeys(reading.warnings + sample.warnings)),
        origin=sample.origin
        | {"column": reading.column, "input": reading.input, "first_row": first_row},
    )


def as_series(data: Any, what: str) -> pd.Series:
    frame = as_frame(data, what)
    if frame.shape[1] != 1:
        raise InputError(
            f"Expected one series as {what}, but got {frame.shape[1]} columns "
            f"({', '.join(map(str, frame.columns[:10]))}). Select one."
        )
    series = frame.iloc[:, 0]
    series.attrs = dict(getattr(data, "attrs", {}))
    return series if isinstance(data, pd.DataFrame) else series.rename(getattr(data, "name", None))


def as_frame(data: Any, what: str) -> pd.DataFrame:
    """Numbers in a table, oldest first, with dates written as text turned into dates."""
    if isinstance(data, str | bytes) or hasattr(data, "__fspath__"):
        raise InputError(f"Expected numbers as {what}, not a path. Use bg.read_returns(path).")
    try:
        frame = pd.DataFrame(data)
        if any(dtype.kind in "mM" for dtype in frame.dtypes):
            raise TypeError("dates belong in the index")
        frame = frame.astype(float)
    except (TypeError, ValueError) as error:
        raise InputError(
            f"Cannot use {what} as numbers ({error}). Give a Series, an array or a list."
        ) from None
    if frame.empty:
        raise InputError(f"There is nothing in {what}. Give at least one value.")
    frame.index = with_dates_parsed(frame.index, what)
    if is_dated(frame.index) and frame.index.hasnans:
        raise InputError(f"A date is missing in the index of {what}. Drop that row.")
    return frame.sort_index(kind="stable") if is_dated(frame.index) else frame


def require_finite(series: pd.Series, what: str) -> None:
    bad = ~np.isfinite(series.to_numpy())
    if bad.any():
        first = int(bad.argmax())
        more = f", and {bad.sum() - 1:,} more such values" if bad.sum() > 1 else ""
        raise InputError(
            f"Found {series.iloc[first]} in {what} at {label(series.index, first)}{more}. "
            "Drop or fill those rows."
        )

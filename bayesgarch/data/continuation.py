"""A sample followed by new days: what both hold must agree, and no day may be missing."""

from dataclasses import replace

import pandas as pd

from bayesgarch.data import quality
from bayesgarch.data.alignment import placed_after, rows_seen
from bayesgarch.data.indexes import calendar_findings
from bayesgarch.data.log import ReadLog
from bayesgarch.data.prices import ROUNDING
from bayesgarch.data.sample import Sample
from bayesgarch.support.errors import InputError
from bayesgarch.support.findings import Finding
from bayesgarch.support.wording import count, label, quote

# These tell how the fit was begun. The others describe the latest days.
_FIRST_ORIGIN = ("column", "input", "options")


def continued(seen: Sample, given: Sample) -> Sample:
    """`seen` with the later rows of `given`. If there are none, it gains only the warnings."""
    _require_same_series(seen, given)
    own, known = seen.frame, rows_seen(seen.observed, given.observed)
    labels = placed_after(own.index, given.frame.index)
    if labels is None:
        labels = _numbered_on(own.index, given.frame.index, known)
    frame = given.frame.set_axis(labels)
    log = ReadLog(ReadLog(given.findings).warned + _compare(seen, frame.iloc[:known]))
    new = frame.iloc[known:]
    if new.empty:
        return seen.noting(*log)

    whole, gaps = pd.concat([own, new]), _gaps(seen, new.index)
    log += gaps
    for doubt in _size_doubts(seen, new):
        text = f"From {label(new.index, 0)} on, {doubt}. Check their unit."
        log.warn("data.unit", text, new.index[0])
    latest = {k: v for k, v in given.origin.to_dict().items() if k not in _FIRST_ORIGIN}
    latest["holidays"] = given.origin.holidays
    if seen.is_of_returns:
        if given.origin.made_from == "prices":
            log += quality.jump_findings(new.iloc[:, 0], like=seen.observed)
        if given.origin.last_price is None:
            # New returns carry the price forward, unless some may be missing.
            latest["last_price"] = None if gaps else seen.history().moved_by(new.iloc[:, 0])
        # Judged on all days, as a fit of them would be.
        seen = seen.retracting(quality.zero_findings(seen.observed))
        seen = seen.noting(*quality.zero_findings(whole.iloc[:, 0]))
    return replace(seen, frame=whole, future=given.future).noting(*log, **latest)


def _gaps(seen: Sample, new: pd.Index) -> list[Finding]:
    own = seen.frame.index
    if not seen.calendar:
        return quality.gaps_after(own, new)
    # The last old day counts only as the start of a gap.
    of_last_day = calendar_findings(own[-1:], seen.calendar)
    found = calendar_findings(own[-1:].append(new), seen.calendar)
    return [each for each in found if each not in of_last_day]


def _require_same_series(seen: Sample, given: Sample) -> None:
    if list(given.frame) != list(seen.frame):
        raise InputError(
            f"The new data hold {list(given.frame)}, but the fit was made on "
            f"{list(seen.frame)}. Give the same series as for the fit."
        )
    units = {seen.unit, given.unit} - {None}
    if len(units) > 1 and "levels" in units:
        raise InputError(
            "Only one of the fit and the new data is of levels. Give the new data as the fit's "
            "were, and leave out --input (input=)."
        )
    if len(units) > 1:
        raise InputError(
            f"The new returns are in {given.unit} units and the fitted ones in {seen.unit} "
            "units. Rescale the new ones by a factor of 100."
        )


def _numbered_on(own: pd.Index, given: pd.Index, known: int) -> pd.Index:
    """Labels for rows that had only their position, of which the first `known` are the fit's."""
    if not pd.api.types.is_integer_dtype(own):
        return own[len(own) - known :].append(given[known:])
    first = own.max() + 1
    return own[len(own) - known :].append(pd.RangeIndex(first, first + len(given) - known))


def _compare(seen: Sample, given: pd.DataFrame) -> list[Finding]:
    """Refuse a revision of the observable, and warn of one in another column."""
    own, log = seen.frame, ReadLog()
    old, new = (each[~each.index.duplicated(keep=False)] for each in (own, given))
    old, new = old.align(new, join="inner", axis=0)
    differs = (old - new).abs() > ROUNDING * own.std()
    for name in differs.columns[differs.any()]:
        place, days = int(differs[name].to_numpy().argmax()), int(differs[name].sum())
        is_observed = name == own.columns[0]
        which = name.removesuffix("s") if is_observed else quote(name.split(":", 1)[-1])
        found = (
            f"The {which} of {label(old.index, place)} was revised: {new[name].iloc[place]:.6g} "
            f"differs from the fitted data, which had {old[name].iloc[place]:.6g}"
            + (f", and so on {count(days - 1, 'later day')}." if days > 1 else ".")
        )
        if is_observed:
            raise InputError(f"{found} Fit the revised series afresh, or give the right data.")
        text = f"{found} The fit keeps the old value; fit afresh to use the new one."
        log.warn("data.revised", text, old.index[place])
    inside = given[given.index > own.index[0]].dropna().index if own.index.is_unique else own.index
    if len(lacking := inside.difference(own.index)):
        log.warn(
            "data.earlier_days",
            f"The new data hold {count(len(lacking), 'earlier day')} that the fit lacks, such as "
            f"{label(lacking, 0)}. Only later days are added; fit afresh to use the others.",
            lacking[0],
        )
    return log[:3]


def _size_doubts(seen: Sample, new: pd.DataFrame) -> list[str]:
    own = seen.frame
    sizes = new.iloc[:, 0].abs() / seen.observed.abs().mean()
    if sizes.median() > 40 or (len(new) >= 3 and 0 < sizes.max() < 1 / 25):
        return ["the data are of quite another size"]
    # Returns that all lie this near to 1 are more likely 1 + r.
    near = min(0.06 * seen.observed.std(), 0.1)
    if seen.is_of_returns and len(new) > 1 and new.iloc[:, 0].between(1 - near, 1 + near).all():
        return ["the values lie around 1, like gross returns"]
    typical, least, most = new.abs().median(), own.min(), own.abs().max()
    strange = own.columns[1:][((typical > 25 * most) | (typical < least / 25)).iloc[1:]]
    names = (quote(name.split(":", 1)[-1]) for name in strange[:3])
    return [f"the values of {name} are of quite another size" for name in names]

"""`auto`: the model that leads the league table for what the data hold."""

import re
from collections.abc import Container, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayesgarch.data import measures
from bayesgarch.data.bars import bars_in, with_bars
from bayesgarch.data.gate import returns_sample
from bayesgarch.data.indexes import is_daily, is_dated
from bayesgarch.data.reading import Reading, read
from bayesgarch.data.sample import Sample
from bayesgarch.families.bars import inputs
from bayesgarch.families.base import Fittable, Model
from bayesgarch.modelling import catalogue
from bayesgarch.support.errors import InputError, check_choice
from bayesgarch.support.findings import Finding, note_texts
from bayesgarch.support.wording import quote

OF_CLOSES, OF_BARS = "component-egarch-skewt", "bar-garch"
# An input is worth its parameters if so many days have it, and at least half of the latest so many.
_ENOUGH_DAYS = 200
_NOUNS = {"bars": "daily bars", "realized": "a realized measure", "implied": "implied volatility"}
_EXOG = "it takes regressors"
_TABLES = {"fixed": "a fixed parameter", "priors": "a prior"}
# The headers by which a realized measure or implied volatility is found in a file.
_HEADERS = {
    "realized": re.compile(
        r"(rv|rk)\d*( ?min)?( ss| parzen)?"
        r"|reali[sz]ed( (var|variance|vol|volatility|kernel|measure))?"
    ),
    "implied": re.compile(r"vix( close)?|iv\d*|implied( (vol|volatility))?"),
}
# The rank correlation with the size of the same day's return. Real ones have 0.3 and more.
_LEAST_LIKENESS = 0.15
# The sd of the daily change in the log. A price, or a volatility over a moving month, has less.
_LEAST_CHANGE = {"realized": 0.12, "implied": 0.005}


@dataclass(frozen=True, kw_only=True, repr=False)
class Auto(Fittable):
    """Its `fit` is that of `bar-garch` if the data allow, and else of `component-egarch-skewt`.

    With `daily`, intraday prices become days with a realized variance.
    """

    daily: bool = True
    changes: Mapping[str, Any] | None = None

    family = "auto"
    further_data = ("exog", "bars", "realized", "implied")

    def __post_init__(self) -> None:
        check_choice("value of daily", self.daily, (True, False))
        if self.changes:
            option = next(iter(self.changes))
            raise InputError(
                f"auto stands for several models, so {_TABLES.get(option, option)} does not apply "
                f"to it. Name the model to change: {OF_BARS} or {OF_CLOSES}."
            )
        super().__post_init__()

    def __getattr__(self, name: str) -> Any:
        raise AttributeError(
            f"auto has no {name}, since it stands for several models. Take the model of its fit, "
            f"or name one: {OF_BARS} or {OF_CLOSES}."
        )

    def chosen_for(self, sample: Sample | None) -> Model:
        return catalogue.model(OF_CLOSES if sample is None else str(sample.origin.chosen))

    def prepare(self, data: Any, **further: Any) -> Sample:
        further = {name: each for name, each in further.items() if each is not None}
        if "exog" in further:
            return _marked(catalogue.model(OF_CLOSES).prepare(data, **further), OF_CLOSES, _EXOG)
        self.refuse({x: further[x] for x in further.keys() - {"input", *self.further_data}})
        series, given = (
            inputs.unpacked(data, further, None) if self._has_days(data) else (data, further)
        )
        if isinstance(series, pd.DataFrame) and (found := bars_in(series)):
            series, given = found[0], given | {"input": given.get("input", "prices")}
        sample = returns_sample(series, given.pop("input", None))
        return self._chosen(sample, given)

    def read(self, source: Any, **options: Any) -> Sample:
        named: dict[str, Any] = {
            x: options.pop(x, None) or None for x in ("exog", "realized", "implied")
        }
        if named["exog"]:
            sample = catalogue.model(OF_CLOSES).read(source, **named, **options)
            return _marked(sample, OF_CLOSES, _EXOG)
        reading = read(source, beside=[named["realized"] or "", named["implied"] or ""], **options)
        reading.require_stated(options.get("input"))
        asked = {name for name, header in named.items() if header}
        return reading.credited(self._in_file(reading, named, asked))

    def _in_file(self, reading: Reading, named: dict[str, Any], asked: set[str]) -> Sample:
        is_intraday = measures.is_intraday(reading.table.index)
        if is_intraday and not asked and not self._has_days(reading.table):
            return self._chosen(reading.sample, {})
        found = {} if is_intraday else _found_columns(reading, _HEADERS.keys() - asked)
        named |= found
        sample, further = inputs.in_file(reading, named["realized"], named["implied"], None)
        if isinstance(further["realized"], str) and "realized" not in asked:
            further["realized"] = None
        for kind, header in found.items():
            text = f"Took {quote(header)} to hold {_NOUNS[kind]}; --{kind} changes that."
            sample = sample.noting(Finding.note(f"data.{kind}_column", text))
        return self._chosen(sample.noting(found=found), further)

    def _has_days(self, data: Any) -> bool:
        """Whether these are daily data, or intraday prices that are to become such."""
        index = getattr(data, "index", None)
        if not isinstance(index, pd.Index) or not measures.is_intraday(index):
            return True
        return self.daily and pd.DatetimeIndex(index).normalize().nunique() > _ENOUGH_DAYS

    def _chosen(self, sample: Sample, further: dict[str, Any]) -> Sample:
        further = {name: each for name, each in further.items() if each is not None}
        why, notes = "the data hold only one series of prices or returns", []
        is_optional = "bars" in further and not isinstance(further.get("realized"), str)
        if is_optional and (doubt := _distrust(sample, further["bars"])):
            why, notes = "the bars cannot be used", [Finding.note("data.unused_bars", doubt)]
            del further["bars"]
        if not further:
            if measures.is_intraday(sample.frame.index):
                why = "the data are intraday, and their own steps are forecast"
                text = f"Daily forecasts need over {_ENOUGH_DAYS} days of prices."
                notes = [Finding.note("data.intraday", text)]
            return _marked(sample, OF_CLOSES, why).noting(*notes)
        held = [_NOUNS[x] for x, each in further.items() if not isinstance(each, str)]
        if sample.origin.measure in measures.INTRADAY:
            held[0] = "intraday prices"
        sample = catalogue.model(OF_BARS).prepare(sample, **further)
        return _marked(sample, OF_BARS, f"the data hold {' and '.join(held)}").noting(*notes)


def _distrust(sample: Sample, bars: Any) -> str | None:
    """Why these bars are of no use, if they are not."""
    if is_dated(sample.frame.index) and not is_daily(sample.frame.index):
        return "The bars are not daily ones."
    try:
        checked = with_bars(sample, bars)
    except InputError as error:
        return f"The bars were left out. {error}"
    if _has_enough(usable := checked.frame["realized"].notna()):
        return None
    recent = usable.iloc[-_ENOUGH_DAYS:].sum()
    text = (
        f"{usable.sum():,} bars are usable, {recent:,} of them among the last {_ENOUGH_DAYS} days; "
        f"auto asks for {_ENOUGH_DAYS} and {_ENOUGH_DAYS // 2}."
    )
    return " ".join([text, *note_texts(checked.findings_since(sample))])


def _has_enough(usable: pd.Series) -> bool:
    return bool(usable.sum() >= _ENOUGH_DAYS and usable.iloc[-_ENOUGH_DAYS:].mean() >= 0.5)


def _marked(sample: Sample, name: str, why: str) -> Sample:
    text = f"auto chose {name}, since {why}; --model changes that."
    return sample.noting(Finding.note("data.auto", text), chosen=name, chosen_since=why)


def _found_columns(reading: Reading, kinds: Container[str]) -> dict[str, str]:
    """For each kind, the first column with such a header that moves with the returns.

    It is left out if too few days have a value.
    """
    found: dict[str, str] = {}
    if not reading.table.index.is_unique:
        return found
    for header in (str(each) for each in reading.table if each != reading.column):
        words = " ".join(re.findall(r"[a-z0-9]+", header.lower()))
        for kind, known in _HEADERS.items():
            if kind not in found and known.fullmatch(words) and _behaves_as(kind, reading, header):
                found[kind] = header
    table = reading.table.reindex(reading.values.index)
    return {kind: x for kind, x in found.items() if kind in kinds and _has_enough(table[x] > 0)}


def _behaves_as(kind: str, reading: Reading, header: str) -> bool:
    values = reading.table[header].reindex(reading.values.index)
    logs, sizes = np.log(values[values > 0]), reading.values[values > 0].abs()
    if len(logs) < 3 or logs.diff().std() < _LEAST_CHANGE[kind] or not sizes.std() > 0:
        return False
    return bool(logs.rank().corr(sizes.rank()) > _LEAST_LIKENESS)

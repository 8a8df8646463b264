"""Files and tables become named samples, one at a time, so that a large batch takes no memory."""

import re
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from difflib import get_close_matches
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from bayesgarch.data.files.cells import Options
from bayesgarch.data.files.loading import Part, check_options, split_assets
from bayesgarch.data.frames import as_dates, is_long, without_remarks
from bayesgarch.data.gate import INPUTS, check_input
from bayesgarch.data.log import ReadLog
from bayesgarch.data.sample import Sample
from bayesgarch.modelling.base import STATED, BaseModel
from bayesgarch.support.errors import InputError, unknown
from bayesgarch.support.findings import warn
from bayesgarch.support.wording import clean_name, quote

type FilePath = str | PathLike[str]

_ENDINGS = re.compile(r"(\.(csv|tsv|txt|dat|xlsx?|xlsb|ods|parquet|pq|gz|bz2|xz|zip))+$", re.I)
# These go to the model, not to the reader of files.
_FOR_THE_MODEL = ("input", "exog", "realized", "implied")


class Asset(NamedTuple):
    """`read` raises an InputError if the asset's data are bad."""

    name: str
    read: Callable[[], Sample]


def files_in(data: Any) -> list[FilePath]:
    """The paths that `data` consists of, if it does."""
    if isinstance(data, str | PathLike):
        return [data]
    if isinstance(data, Mapping | pd.DataFrame | pd.Series) or not isinstance(data, Sequence):
        return []
    return list(data) if all(isinstance(each, str | PathLike) for each in data) else []


def assets_in(data: Any, model: BaseModel, options: Mapping[str, Any]) -> Iterator[Asset]:
    """Mistakes in the call raise at once. Those in one asset's data wait until it is read."""
    if files := files_in(data):
        _check_reading(options)
        if len(files) == 1:
            return _in_file(files[0], _stem(files[0]), model, options)
        if "-" in files:
            raise InputError("Standard input cannot be one of several files. Save it as a file.")
        return _in_files(files, model, options)
    if isinstance(data, pd.DataFrame):
        dated = data if data.index.nlevels > 1 else data.set_axis(as_dates(data.index, "the table"))
        if is_long(dated):
            _check_reading(options)
            return _in_file(dated, "asset", model, options)
    if not isinstance(data, Mapping | pd.DataFrame) or not len(data.keys()):
        raise InputError(
            "Expected the assets as a table, a dict from names to series, or a list of files, "
            f"not {data!r:.60}."
        )
    for name in options.keys() - {"input", *STATED, *model.further_data}:
        raise InputError(f"{name}= does not apply to {model.title} on series in memory. Remove it.")
    if is_table := isinstance(data, pd.DataFrame):
        data = without_remarks(data)
    return (
        Asset(_asset_name(name), partial(_prepared, model, name, series, is_table, options))
        for name, series in data.items()
    )


def chosen_assets(assets: Iterable[Asset], only: Collection[str] | None) -> Iterator[Asset]:
    """Each name once, and only those asked for."""
    seen: dict[str, None] = {}
    only = None if only is None else dict.fromkeys(map(_asset_name, only))
    for asset in assets:
        if only is None or asset.name in only:
            if asset.name in seen:
                raise InputError(
                    f"Two assets are named {quote(asset.name)}. Rename a file or a column, or "
                    "put one asset's rows in one file."
                )
            yield asset
        seen[asset.name] = None
    for name in (name for name in only or () if name not in seen):
        raise unknown_asset(name, seen)


def unknown_asset(name: object, known: Collection[str]) -> InputError:
    """As `unknown`, without listing a whole batch."""
    alike = [each for each in known if each.casefold() == str(name).casefold()]
    nearest = alike + get_close_matches(str(name), known, n=20, cutoff=0)
    return unknown("asset", name, known if len(known) <= 20 else dict.fromkeys(nearest))


def _asset_name(name: object) -> str:
    """A name that holds nothing but control characters is spelled out."""
    return clean_name(name) or ascii(str(name))[1:-1]


def _check_reading(options: Mapping[str, Any]) -> None:
    check_options(_for_the_reader(options))
    check_input(options.get("input"))


def _for_the_reader(options: Mapping[str, Any]) -> Options:
    kept: Any = {name: each for name, each in options.items() if name not in _FOR_THE_MODEL}
    return kept


def _in_files(
    files: Sequence[FilePath], model: BaseModel, options: Mapping[str, Any]
) -> Iterator[Asset]:
    for file in files:
        try:
            yield from _in_file(file, _stem(file), model, options)
        except InputError as error:
            yield Asset(_asset_name(_stem(file)), partial(_fail, str(error)))


def _in_file(
    source: FilePath | pd.DataFrame, stem: str, model: BaseModel, options: Mapping[str, Any]
) -> Iterator[Asset]:
    shared = [name for key in _FOR_THE_MODEL[1:] for name in _as_names(options.get(key) or [])]
    kind = "positive" if model.upper_tail else INPUTS.get(options.get("input", ""))
    where = "" if isinstance(source, pd.DataFrame) else f"In {quote(stem)}: "
    for part in split_assets(source, kind, _for_the_reader(options), shared, omitted := ReadLog()):
        warn(each.within(where) for each in omitted)
        omitted.clear()
        yield Asset(_asset_name(part.name or stem), partial(_read, model, part, options))


def _as_names(columns: Any) -> list[str]:
    names = [columns] if isinstance(columns, str) else columns
    if not isinstance(names, list | tuple) or not all(isinstance(name, str) for name in names):
        raise InputError("With files and long tables, further data are the names of columns.")
    return list(names)


def _read(model: BaseModel, part: Part, options: Mapping[str, Any]) -> Sample:
    # With the choice, `risk FIT.nc --update FILE` finds the same asset in the file.
    return model.read(part, **options).read_with({**options, **part.choice})


def _prepared(
    model: BaseModel, name: Any, series: Any, from_table: bool, options: Mapping[str, Any]
) -> Sample:
    further = dict(options)
    for key, value in options.items():
        is_wide = key in ("realized", "implied") and isinstance(value, pd.DataFrame)
        if isinstance(value, Mapping) or is_wide:
            if name not in value:
                raise InputError(f"{key}= holds nothing for {quote(name)}. Add it there.")
            further[key] = value[name]
    if from_table:  # its rows also cover the days on which only other assets traded
        is_priced = options.get("input") in ("prices", "levels")
        present = series.notna()
        series = series[present if is_priced else present.cummax() & present[::-1].cummax()[::-1]]
    return model.sample_of(series, **further)


def _stem(file: FilePath) -> str:
    name = Path(file).name
    return "stdin" if file == "-" else _ENDINGS.sub("", name) or name


def _fail(reason: str) -> Sample:
    raise InputError(reason)

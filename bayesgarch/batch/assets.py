"""Files and tables become named samples, one at a time, so that a large batch takes no memory."""

import re
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from difflib import get_close_matches
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd
import pyarrow as pa

from bayesgarch.data.alignment import MOSTLY_REPEATED
from bayesgarch.data.files.cells import Options
from bayesgarch.data.files.dates import unpacked_dates
from bayesgarch.data.files.loading import Share, check_options, is_remarks, left_out, split_assets
from bayesgarch.data.frames import as_dates
from bayesgarch.data.gate import INPUTS, check_input
from bayesgarch.data.indexes import is_dated
from bayesgarch.data.sample import Sample
from bayesgarch.support.errors import InputError, unknown
from bayesgarch.support.findings import warn
from bayesgarch.support.wording import clean_name, quote

_ENDINGS = re.compile(r"(\.(csv|tsv|txt|dat|xlsx?|xlsb|ods|parquet|pq|gz|bz2|xz|zip))+$", re.I)
# These go to the model, not to the reader of files.
_FOR_THE_MODEL = ("input", "exog", "realized", "implied")


class Asset(NamedTuple):
    """`read` raises an InputError if the asset's data are bad."""

    name: str
    read: Callable[[], Sample]


def files_in(data: Any) -> list[Any]:
    """The paths that `data` consists of, if it does."""
    if isinstance(data, str | PathLike):
        return [data]
    if isinstance(data, Mapping | pd.DataFrame | pd.Series) or not isinstance(data, Sequence):
        return []
    return list(data) if all(isinstance(each, str | PathLike) for each in data) else []


def assets_in(data: Any, model: Any, options: Mapping[str, Any]) -> Iterator[Asset]:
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
        if _is_long(dated):
            _check_reading(options)
            return _in_file(dated, "asset", model, options)
    if not isinstance(data, Mapping | pd.DataFrame) or not len(data.keys()):
        raise InputError(
            "Expected the assets as a table, a dict from names to series, or a list of files, "
            f"not {data!r:.60}."
        )
    for name in options.keys() - {"input", *model.further_data}:
        raise InputError(f"{name}= does not apply to {model.title} on series in memory. Remove it.")
    if is_table := isinstance(data, pd.DataFrame):
        data = _without_remarks(data)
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


def _without_remarks(table: pd.DataFrame) -> pd.DataFrame:
    """Columns of words are left out of a table in memory as they are out of a file."""
    is_text = [
        not pd.api.types.is_numeric_dtype(cells)
        and is_remarks(str(name), pa.array(cells.dropna().astype(str).tolist(), pa.string()))
        for name, cells in table.items()
    ]
    if all(is_text) or not any(is_text):
        return table
    warn(left_out(list(table.columns[is_text]), "of text"))
    return table.loc[:, [not each for each in is_text]]


def _check_reading(options: Mapping[str, Any]) -> None:
    check_options(_for_the_reader(options))
    check_input(options.get("input"))


def _for_the_reader(options: Mapping[str, Any]) -> Options:
    kept: Any = {name: each for name, each in options.items() if name not in _FOR_THE_MODEL}
    return kept


def _in_files(files: Sequence[Any], model: Any, options: Mapping[str, Any]) -> Iterator[Asset]:
    for file in files:
        try:
            yield from _in_file(file, _stem(file), model, options)
        except InputError as error:
            yield Asset(_asset_name(_stem(file)), partial(_fail, str(error)))


def _in_file(source: Any, stem: str, model: Any, options: Mapping[str, Any]) -> Iterator[Asset]:
    shared = [name for key in _FOR_THE_MODEL[1:] for name in _as_names(options.get(key) or [])]
    kind = "positive" if model.upper_tail else INPUTS.get(options.get("input", ""))
    for share in split_assets(source, kind, _for_the_reader(options), shared):
        where = "" if isinstance(source, pd.DataFrame) else f"In {quote(stem)}: "
        warn(each.within(where) for each in share.findings)
        yield Asset(_asset_name(share.name or stem), partial(_read, model, share, options))


def _as_names(columns: Any) -> list[str]:
    names = [columns] if isinstance(columns, str) else columns
    if not isinstance(names, list | tuple) or not all(isinstance(name, str) for name in names):
        raise InputError("With files and long tables, further data are the names of columns.")
    return list(names)


def _read(model: Any, share: Share, options: Mapping[str, Any]) -> Sample:
    # With the choice, `risk FIT.nc --update FILE` finds the same asset in the file.
    return model.read(share.part, **options).read_with({**options, **share.choice})


def _prepared(
    model: Any, name: Any, series: Any, from_table: bool, options: Mapping[str, Any]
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
    return model.prepare(series, **further)


def _is_long(table: pd.DataFrame) -> bool:
    """Whether dates or symbols have to be found among the columns, as they are in a file."""
    if table.index.nlevels > 1:
        return True
    if is_dated(table.index):
        if table.index.duplicated().mean() <= MOSTLY_REPEATED:
            return False
        distinct = ~pd.util.hash_pandas_object(table).duplicated().to_numpy()
        return bool(table.index[distinct].duplicated().mean() > MOSTLY_REPEATED)
    if not all(map(pd.api.types.is_numeric_dtype, table.dtypes)):
        return not (table.index.inferred_type == "string" and table.index.is_unique)
    packed = (cells for _, cells in table.select_dtypes("number").items() if (cells > 1e5).any())
    return any(unpacked_dates(pa.array(cells)) is not None for cells in packed)


def _stem(file: Any) -> str:
    name = Path(file).name
    return "stdin" if file == "-" else _ENDINGS.sub("", name) or name


def _fail(reason: str) -> Sample:
    raise InputError(reason)

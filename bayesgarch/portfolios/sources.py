"""The fits from which a portfolio is made, and those after further days."""

from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from bayesgarch.batch.fit_many import Batch, OnDemand
from bayesgarch.batch.store import Store
from bayesgarch.batch.tasks import FAILED
from bayesgarch.portfolios.holdings import Holdings
from bayesgarch.results.base import state_of
from bayesgarch.results.factory import load
from bayesgarch.results.fit import Fit
from bayesgarch.support.errors import InputError
from bayesgarch.support.wording import clean_name, listing, quote

type FitSource = Batch | Mapping[str, Fit] | str | PathLike[str]


def folder_of(source: FitSource) -> Path | None:
    if isinstance(source, str | PathLike):
        return Store(source).folder
    return state_of(source).folder if isinstance(source, Batch) else None


def held_fits(source: FitSource, holdings: Holdings) -> tuple[dict[str, Fit], Holdings]:
    """The fit of each asset that is held, and the holdings in the same order."""
    known, failed = _fits_in(source)
    holdings = holdings.held_among(known, failed)
    return {name: _checked_fit(name, known[name]) for name in holdings.amounts}, holdings


def _fits_in(source: FitSource) -> tuple[Mapping[str, object], Mapping[str, str]]:
    """The fits by name, and the reason for each asset that failed."""
    known: Mapping[str, object]
    failed: Mapping[str, str] = {}
    if isinstance(source, Batch):
        known, failed = source.fits, source.failed
    elif isinstance(source, str | PathLike):
        known, failed = _saved_fits(source)
    elif isinstance(source, Mapping):
        is_named = all(name == clean_name(name) for name in source)
        known = source if is_named else {clean_name(name): fit for name, fit in source.items()}
    else:
        raise InputError(
            "Expected the result of bg.fit_many, its folder, or a dict from names to fits, not a "
            f"{type(source).__name__}."
        )
    if not known and not failed:
        raise InputError(
            "There are no fits to join. Run the job fit or risk, with a model that has parameters."
        )
    return known, failed


def _saved_fits(folder: str | PathLike[str]) -> tuple[Mapping[str, Fit], dict[str, str]]:
    store = Store(folder)
    results = list(store.results())
    files = {each.asset: store.file_of(each.asset) or "" for each in results}
    fitted = [name for name, file in files.items() if file.endswith(".nc")]
    failed = {each.asset: each.reason for each in results if each.status == FAILED}
    return OnDemand(fitted, lambda name: load(store.folder / files[name])), failed


def _checked_fit(name: str, fit: object) -> Fit:
    if not isinstance(fit, Fit):
        raise InputError(
            f"{quote(name)} needs the fit of a model with parameters, not a {type(fit).__name__}. "
            "Fit the series first, as with bg.fit_many."
        )
    if fit.model.upper_tail:
        raise InputError(f"{quote(name)} is no series of returns, so it cannot be held. Remove it.")
    fit.model.require_forecasts()
    return fit


def updated_fits(
    fits: Mapping[str, Fit], holdings: Holdings, data: Any, refit: bool
) -> tuple[dict[str, Fit], bool]:
    """The fits of the held assets, and whether any of them was given whole."""
    if isinstance(data, Batch | str | PathLike):
        return held_fits(data, holdings)[0], True
    if isinstance(data, pd.Series) and data.name is not None:
        data = data.to_frame().T
    if not isinstance(data, Mapping | pd.DataFrame):
        raise InputError(
            "Give the new days as a table with a column for each asset, as a dict by name, or as "
            f"a batch that has them, not as a {type(data).__name__}."
        )
    given = {clean_name(name): each for name, each in data.items() if clean_name(name) in fits}
    if not given:
        raise InputError(f"The new data hold none of {listing(fits)}. Name them as they are held.")
    later = {name: _later(name, fits[name], each, refit) for name, each in given.items()}
    return {**fits, **later}, any(isinstance(each, Fit) for each in given.values())


def _later(name: str, fit: Fit, data: Any, refit: bool) -> Fit:
    if isinstance(data, Fit):
        return _checked_fit(name, data)
    if isinstance(data, pd.Series) and (data := data.dropna()).empty:
        return fit  # its market was closed
    try:
        return fit.update(data, refit=refit)
    except InputError as error:
        raise InputError(f"{quote(name)}: {error}") from None

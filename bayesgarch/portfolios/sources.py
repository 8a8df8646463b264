"""The fits from which a portfolio is made."""

from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any

from bayesgarch.batch.fit_many import Batch, OnDemand
from bayesgarch.batch.store import Store
from bayesgarch.batch.tasks import FAILED
from bayesgarch.results.factory import load
from bayesgarch.results.fit import Fit
from bayesgarch.results.interface import store_of
from bayesgarch.support.errors import InputError
from bayesgarch.support.wording import clean_name, quote


def folder_of(source: Any) -> Path | None:
    if isinstance(source, str | PathLike):
        return Store(source).folder
    return store_of(source).folder if isinstance(source, Batch) and store_of(source) else None


def fits_in(source: Any) -> tuple[Mapping[str, Any], Mapping[str, str]]:
    """The fits by name, and the reason for each asset that failed."""
    known: Mapping[str, Any]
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


def checked_fit(name: str, fit: Any) -> Fit:
    if not isinstance(fit, Fit):
        raise InputError(
            f"{quote(name)} needs the fit of a model with parameters, not a {type(fit).__name__}. "
            "Fit the series first, as with bg.fit_many."
        )
    if fit.model.upper_tail:
        raise InputError(f"{quote(name)} is no series of returns, so it cannot be held. Remove it.")
    fit.model.require_forecasts()
    return fit

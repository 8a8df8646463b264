"""Makes the fit of the right kind for a model."""

from os import PathLike
from typing import Any

from bayesgarch.data.sample import Sample
from bayesgarch.inference.pipeline import FitState
from bayesgarch.modelling.base import BaseModel
from bayesgarch.modelling.catalogue import as_model
from bayesgarch.modelling.model import Model
from bayesgarch.modelling.registry import FAMILIES, resolve
from bayesgarch.modelling.settings import Settings
from bayesgarch.results.fit import Fit
from bayesgarch.results.interface import estimated
from bayesgarch.support.errors import InputError
from bayesgarch.support.interrupts import interruptible


def fit_sample(model: BaseModel, sample: Sample, settings: Settings, progress: bool | None) -> Any:
    if getattr(model, "family", None) not in FAMILIES:
        raise InputError(
            f"The class {type(model).__name__} names no known family. Set its attribute family "
            f"to the one whose kind of fit it should have: {', '.join(FAMILIES)}."
        )
    model = model.chosen_for(sample)
    with interruptible():
        return estimated(resolve(FAMILIES[model.family].fit), model, sample, settings, progress)


def as_fit(fitted: FitState) -> Fit:
    return resolve(FAMILIES[fitted.posterior.model.family].fit)(fitted)


def load(path: str | PathLike[str], model: Model | None = None) -> Fit:
    """Open a saved fit.

    Parameters
    ----------
    path
        A file that `fit.save` or ``--save`` wrote.
    model
        The fit's model. It is needed only if it has parts of your own, written in Python.

    Returns
    -------
    Fit
        The fit as it was saved, with its data.

    Examples
    --------
    >>> bg.load("fit.nc").risk()
    """
    from bayesgarch.storage.fits import load_fitted  # xarray and h5py are slow to import

    return as_fit(load_fitted(path, None if model is None else as_model(model)))

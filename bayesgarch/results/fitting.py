"""Makes the fit of the right kind for a model."""

from os import PathLike
from typing import Any

from bayesgarch.data.sample import Sample
from bayesgarch.evaluation.baselines import Baseline
from bayesgarch.inference.fitted import Fitted, estimate_model
from bayesgarch.modelling.model import Model
from bayesgarch.modelling.settings import Settings
from bayesgarch.registry import FAMILIES, resolve
from bayesgarch.results.baseline import BaselineFit
from bayesgarch.results.fit import Fit
from bayesgarch.results.storage import load_fitted


def fit_sample(
    model: Model | Baseline, sample: Sample, settings: Settings, progress: bool | None
) -> Any:
    if isinstance(model, Baseline):
        return BaselineFit(model, sample, settings)
    return as_fit(estimate_model(model, sample, settings, progress=progress))


def as_fit(fitted: Fitted) -> Fit:
    return resolve(FAMILIES[fitted.posterior.model.family].fit)(fitted)


def load(path: str | PathLike[str], model: Model | None = None) -> Fit:
    """Open a saved fit. `model` is needed only if it has parts of your own, written in Python."""
    return as_fit(load_fitted(path, model))

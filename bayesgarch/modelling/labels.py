"""The names and labels that a PyMC graph and a fit's ArviZ data must share."""

import re

import numpy as np
import pandas as pd

from bayesgarch.modelling.definition import Definition

# The constant data by whose labels draws tell which model they are of.
OPTIONS, OPTION = "model_options", "model_option"
SHARED = "shared: "


def option_labels(model: Definition) -> list[str]:
    """The model's class, and each option, prior and fixed value that is not a default."""
    labels = [type(model).__name__]
    for name, value in model.options().items():
        entries = value.items() if name in ("priors", "fixed") else [("", value)]
        labels += [f"{name}{key and '.'}{key}={each!r}" for key, each in entries]
    # An object of the user's has another address in another run.
    return [re.sub(r" at 0x\w+", "", label) for label in labels]


def data_name(name: str) -> str:
    return f"{name.replace(':', '_')}_data"


def day_labels(index: pd.Index) -> np.ndarray:
    """netCDF knows neither periods nor time zones: these become starts of periods, and UTC."""
    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp()
    if isinstance(index, pd.DatetimeIndex):
        return (index.tz_convert(None) if index.tz else index).to_numpy()
    return index.to_numpy() if index.dtype.kind in "iuf" else index.to_numpy(dtype=str)

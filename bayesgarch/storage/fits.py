"""Saved fits: one netCDF file, which ArviZ opens too.

Beside ArviZ's groups, the group "bayesgarch" holds the arrays of the fit, and the root attribute
"bayesgarch" a JSON record of everything else. Nothing is pickled, and loading runs no code that
the file names.
"""

from dataclasses import asdict, replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayesgarch import __version__
from bayesgarch.data.sample import Sample
from bayesgarch.inference.pipeline import FitState, form_for
from bayesgarch.inference.posterior import Inputs, Posterior
from bayesgarch.modelling import catalogue
from bayesgarch.modelling.definition import Definition
from bayesgarch.modelling.settings import Settings
from bayesgarch.results.inference_data import saved_groups
from bayesgarch.storage.records import (
    decode_index,
    encode_index,
    estimate_from,
    estimate_parts,
    prefixed,
    read_record,
    record_bytes,
    restored,
    too_large,
)
from bayesgarch.support.errors import InputError
from bayesgarch.support.json_values import plain
from bayesgarch.support.limits import MAX_SAVED_BYTES
from bayesgarch.support.writing import write_atomically

# Format 2 adds each draw's errors and what learning chose. A fit of format 1 has neither.
FORMAT = 2
_OURS = "bayesgarch"


def save_fitted(fitted: FitState, path: str | PathLike[str]) -> None:
    # Made whole in memory first, so that HDF5 never meets a full disk.
    write_atomically(path, fitted_bytes(fitted), "fit")


def fitted_bytes(fitted: FitState) -> bytes:
    posterior, estimate = fitted.posterior, fitted.estimate
    sample = posterior.inputs.sample
    sample.require_real("saved")
    index, index_kind = encode_index(sample.frame.index)
    of_estimate, arrays = estimate_parts(estimate)
    arrays |= {
        "index": index,
        "frame": sample.frame.to_numpy(dtype=float),
        "future": sample.future.to_numpy(dtype=float),
        "log_weights": posterior.log_weights,
        **{f"error_{name}": values for name, values in posterior.errors.items()},
    }
    settings = asdict(replace(fitted.settings, cores=None))
    choices = {name: settings.pop(name) for name in _OPTIONAL_SETTINGS}
    record = {
        "written_by": __version__,
        "recipe": catalogue.to_recipe(posterior.model),
        "model": posterior.model.title,
        "parameters": posterior.filter.names,
        "settings": settings,
        "choices": choices,
        "timing": fitted.timing,
        "fitted": posterior.inputs.fitted,
        "learned": posterior.inputs.learned.get("choices", {}),
        "index": index_kind,
        "columns": list(sample.frame),
        "future": list(sample.future),
        "sample": {name: plain(getattr(sample, name)) for name in _SAMPLE_FIELDS},
        "estimate": of_estimate,
    }
    return record_bytes(_OURS, FORMAT, record, arrays, saved_groups(fitted))


def load_fitted(path: str | PathLike[str], model: Definition | None = None) -> FitState:
    if not isinstance(path, str | PathLike):
        raise InputError(f"Expected the path of a saved fit, not {path!r:.40}.")
    try:
        file = Path(path).expanduser()
        if file.stat().st_size > MAX_SAVED_BYTES:
            raise too_large(path)
        content = file.read_bytes()
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    except (RuntimeError, ValueError) as error:  # an unknown user after ~, or a NUL
        raise InputError(f"Cannot read {str(path)!r}: {error} Check the path.") from None
    return fitted_from(content, model, path)


def fitted_from(
    content: bytes, model: Definition | None, path: object = "The saved fit"
) -> FitState:
    """`path` names the file in errors."""
    record, arrays = read_record(_OURS, FORMAT, content, path)
    if record["recipe"] is None and model is None:
        raise InputError(
            f"{path} is a fit of {record['model']}, which has parts written in Python. Give that "
            "model again: bg.load(path, model=model)."
        )
    if record["recipe"] is not None and model is not None:
        raise InputError(f"{path} holds its own recipe, so it takes no model. Remove model=.")
    try:
        return _rebuilt(record, arrays, model or catalogue.from_recipe(record["recipe"]))
    except (KeyError, TypeError, IndexError) as error:
        raise InputError(f"{path} is not a whole fit ({error!r}). Fit and save again.") from None


_SAMPLE_FIELDS = ("unit", "notes", "warnings", "origin")
# A file need not have these, and a reader that does not know them may pass them over.
_OPTIONAL_SETTINGS = ("target_accept", "interval")


def _rebuilt(record: dict[str, Any], arrays: dict[str, np.ndarray], model: Definition) -> FitState:
    sample = Sample(
        pd.DataFrame(
            arrays["frame"], decode_index(arrays["index"], record["index"]), record["columns"]
        ),
        pd.DataFrame(arrays.get("future"), columns=record["future"], dtype=float),
        **restored(record["sample"]),
    )
    settings = Settings(**record["settings"], **record.get("choices", {}))
    model = form_for(model.bound_to(sample), settings)
    if model.parameter_names() != record["parameters"]:
        raise InputError(
            f"The saved fit has the parameters {record['parameters']}, but {model.title} has "
            f"{model.parameter_names()}. Give the model that was fitted."
        )
    estimate = estimate_from(record["estimate"], arrays)
    fitted = record["fitted"]
    learned = model.learn_again(sample.rows(0, fitted).columns(), record.get("learned", {}))
    inputs = Inputs(model, sample, fitted, learned)
    draws = estimate.draws.reshape(-1, len(record["parameters"]))
    posterior = Posterior(
        inputs, draws, arrays.get("log_weights"), settings.interval, prefixed(arrays, "error_")
    )
    return FitState(posterior, estimate, settings, record["timing"])

"""Keeps an estimated dependence in the folder of its batch, so that the next day needs no refit."""

import json
from collections.abc import Mapping
from dataclasses import asdict, replace
from hashlib import sha256
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayesgarch import __version__
from bayesgarch.batch.store import DEPENDENCES
from bayesgarch.modelling.priors import Prior
from bayesgarch.modelling.settings import Settings
from bayesgarch.portfolios.dcc.estimation import Estimated, Request
from bayesgarch.portfolios.dcc.inference_data import saved_groups
from bayesgarch.portfolios.dcc.likelihood import Likelihood
from bayesgarch.portfolios.dcc.target import Targets
from bayesgarch.storage import records
from bayesgarch.support.destinations import cannot_write
from bayesgarch.support.errors import InputError
from bayesgarch.support.json_values import plain
from bayesgarch.support.writing import write_atomically

FORMAT = 1
_OURS = "bayesgarch_dependence"


class DependenceStore:
    """The file for these assets and the options that were `asked` for, with no defaults among them.

    `said` holds what went wrong. None of it stops a run, since all can be estimated again.
    """

    def __init__(
        self, folder: Path, request: Request, assets: list[str], asked: Mapping[str, Any]
    ) -> None:
        model = request.model()
        # A prior of another library has no text by which it could be known again.
        self._can_keep = all(isinstance(each, Prior) for each in model.priors.values())
        options = {**asked, "fixed": model.fixed, "priors": model.priors}
        text = json.dumps(plain([assets, options]), sort_keys=True)
        name = f"{request.kind}-{sha256(text.encode()).hexdigest()[:16]}.nc"
        self.path, self._request = folder / DEPENDENCES / name, request
        self.said: list[str] = []

    def take(self) -> Estimated | None:
        try:
            if not (self._can_keep and self.path.exists()):
                return None
            return _rebuilt(self._request, self.path)
        except records.NewerFormatError as error:
            self._can_keep = False
            self.said.append(f"{error} The dependence was estimated again, and not saved.")
        except (InputError, OSError, KeyError, TypeError):
            self.said.append(f"{self.path} is damaged, so the dependence was estimated again.")
        return None

    def put(self, estimated: Estimated) -> None:
        if not self._can_keep:
            return
        try:
            try:
                self.path.parent.mkdir(exist_ok=True)
            except OSError as error:
                raise cannot_write(self.path.parent, error) from None
            write_atomically(self.path, _as_bytes(estimated))
        except InputError as error:
            self.said.append(f"The dependence was not saved. {error}")


def _as_bytes(estimated: Estimated) -> bytes:
    likelihood, table = estimated.likelihood, estimated.table
    of_estimate, arrays = records.estimate_parts(estimated.estimate)
    index, index_kind = records.encode_index(table.index)
    arrays |= {"index": index, "residuals": likelihood.z, "blocks": likelihood.blocks}
    record = {
        "written_by": __version__,
        "kind": estimated.request.kind,
        "assets": list(table.columns),
        "parameters": estimated.model.names,
        "settings": asdict(estimated.request.settings),
        "constants": likelihood.shared,
        "is_shrunk": estimated.is_shrunk,
        "seconds": estimated.seconds,
        "index": index_kind,
        "estimate": of_estimate,
    }
    groups = saved_groups(estimated)
    del groups["observed_data"]  # it would double the size
    return records.record_bytes(
        _OURS, FORMAT, record, arrays | likelihood.targets._asdict(), groups
    )


def _rebuilt(request: Request, path: Path) -> Estimated:
    record, arrays = records.read_record(_OURS, FORMAT, path.read_bytes(), path)
    request, blocks = replace(request, settings=Settings(**record["settings"])), arrays["blocks"]
    z, index = arrays["residuals"], records.decode_index(arrays["index"], record["index"])
    targets = Targets(*(np.asarray(arrays[name]) for name in Targets._fields))
    model = request.model(blocks.shape[1], len(blocks) > 1)
    return Estimated(
        request,
        pd.DataFrame(z, index, record["assets"]),
        Likelihood(model, z, targets, blocks, record["constants"]),
        records.estimate_from(record["estimate"], arrays),
        record["is_shrunk"],
        record["seconds"],
    )

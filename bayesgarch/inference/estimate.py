"""What each method of estimation hands on."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np


@dataclass(frozen=True, eq=False)
class SamplerOutput:
    """Parameters in the user's units, in the order of `model.parameter_names()`.

    `draws` has the axes (chain, draw, parameter); an MLE is one draw, and its `spread` holds draws
    from its asymptotic distribution. `failures` are failed convergence checks, in plain words.
    `centre` is the mode in the optimiser's coordinates, from which a later fit can start.
    """

    draws: np.ndarray
    centre: np.ndarray
    diagnostics: dict[str, Any] = field(default_factory=dict)
    failures: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    sample_stats: dict[str, np.ndarray] = field(default_factory=dict)
    columns: dict[str, np.ndarray] = field(default_factory=dict)
    spread: np.ndarray | None = None

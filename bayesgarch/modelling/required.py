"""What a family must define."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from pytensor.tensor import TensorVariable

from bayesgarch.laws import Law
from bayesgarch.modelling.base import BaseModel
from bayesgarch.modelling.parameters import Number, Parameters

type Named = Mapping[str, TensorVariable]
type Columns = Mapping[str, np.ndarray]


class Conditional(NamedTuple):
    """The next observation is location + scale * z, with z from the model's `law` at this shape."""

    location: Number
    scale: TensorVariable
    shape: Named


@dataclass(frozen=True, kw_only=True, repr=False)
class RequiredHooks(BaseModel, ABC):
    """Parameters, one step and a conditional distribution. Everything else is derived from those.

    The methods that take `p`, `state` and `day` build elementwise PyTensor expressions, so the
    same code serves one day in a recursion and all days at once in the likelihood. `state` is what
    is known before the day, and `day` holds that day's value of each of `series_names`.
    """

    @property
    @abstractmethod
    def law(self) -> Law: ...

    @abstractmethod
    def declare(self, p: Parameters) -> None:
        """Declare every parameter with `p.add`, those of the distribution included."""

    @abstractmethod
    def start(self, p: Parameters, days: Named) -> Named:
        """The state before the first day. `days` holds whole series, for means over the sample."""

    @abstractmethod
    def conditional(self, p: Parameters, state: Named, day: Named) -> Conditional:
        """The day's distribution. Of `day`, it may use only what is known beforehand."""

    @abstractmethod
    def step(self, p: Parameters, state: Named, day: Named) -> Named:
        """The state after the day."""

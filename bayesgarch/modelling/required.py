"""What a family must define."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from pytensor.tensor import TensorVariable

from bayesgarch.modelling.base import BaseModel
from bayesgarch.modelling.distributions import Distribution
from bayesgarch.modelling.parameters import Number, Parameters

type Named = Mapping[str, TensorVariable]
type Columns = Mapping[str, np.ndarray]


class Conditional(NamedTuple):
    """The next observation is location + scale * z, with z from `distribution` at this shape."""

    location: Number
    scale: TensorVariable
    shape: Named


@dataclass(frozen=True, kw_only=True, repr=False)
class RequiredHooks(BaseModel, ABC):
    """Parameters, one step and a conditional distribution. All else is derived from those.

    A model is a frozen dataclass whose fields are its options. Its `family` is a key of FAMILIES
    in its folder's `__init__.py`.

    The hooks build elementwise PyTensor expressions, so the same code serves one day in a recursion
    and all days at once in the likelihood. `p` holds the parameters, as `p.alpha`; `state` is a
    dict of what is known before the day; `day` holds the day's value of each of `series_names`, as
    `day["returns"]`. The hooks' examples make up an ARCH(1) model.
    """

    @property
    @abstractmethod
    def distribution(self) -> Distribution:
        """The distribution of the standardised shock z, such as `as_distribution("t")`."""

    @abstractmethod
    def declare(self, p: Parameters) -> None:
        """Declare every parameter with `p.add`. Bounds may depend on those declared before.

        >>> self.distribution.declare(p)
        >>> p.add("alpha", "Beta(alpha=2, beta=4)", lower=0, upper=1)
        >>> p.add("omega", "LogNormal(mu=0, sigma=1)", lower=0, unit=p.scale**2)
        """

    @abstractmethod
    def start(self, p: Parameters, days: Named) -> Named:
        """The state before the first day. `days` holds whole series, for means over the sample.

        >>> return {"variance": (days["returns"] ** 2).mean()}
        """

    @abstractmethod
    def conditional(self, p: Parameters, state: Named, day: Named) -> Conditional:
        """The day's distribution. Of `day`, it may use only what is known beforehand.

        >>> return Conditional(0.0, pt.sqrt(state["variance"]), self.distribution.shape(p))
        """

    @abstractmethod
    def step(self, p: Parameters, state: Named, day: Named) -> Named:
        """The state after the day, with the keys that `start` gave it.

        >>> return {"variance": p.omega + p.alpha * day["returns"] ** 2}
        """

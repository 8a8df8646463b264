"""A model's hooks together with the user's priors and fixed values, as the stages use them."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Self

import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from bayesgarch.modelling.constraints import checked_constraints, require_declared
from bayesgarch.modelling.optional import OptionalHooks
from bayesgarch.modelling.parameters import Parameter, Parameters, in_usual_order
from bayesgarch.modelling.required import Named


@dataclass(frozen=True, kw_only=True, repr=False)
class Definition(OptionalHooks):
    """The stages call these methods. A family seldom overrides any but `check_names`."""

    priors: Mapping[str, Any] = field(default_factory=dict)
    fixed: Mapping[str, float] = field(default_factory=dict)

    def __post_init__(self) -> None:
        super().__post_init__()
        for option, table in checked_constraints(self.priors, self.fixed).items():
            object.__setattr__(self, option, table)
        if self.priors or self.fixed:
            self.check_names()

    @property
    def input_names(self) -> tuple[str, ...]:
        """Every key of `day`: the model's series and their lagged sums."""
        return (*self.series_names, *(name for each in self.lagged_sums for name in each.names))

    def unconstrained(self) -> Self:
        """The same recursion and distribution, with no priors or fixed values of the user's."""
        return replace(self, priors={}, fixed={}) if self.priors or self.fixed else self

    def parameters(
        self, constants: Named, source: Callable[[Parameter], TensorVariable]
    ) -> Parameters:
        """The parameters as the prior sees them: with the user's priors and fixed values."""
        p = Parameters(constants, source, fixed=self.fixed, priors=self.priors, bayesian=True)
        self.declare(p)
        return p

    def outline(self) -> Parameters:
        """The parameters as bare symbols, for their names."""
        constants = {name: pt.dscalar(name) for name in self.constant_names}
        p = Parameters(constants, lambda parameter: pt.dscalar(parameter.name))
        self.declare(p)
        return p

    def parameter_names(self) -> list[str]:
        """Every parameter, in the order of the equations rather than that of declaration."""
        return in_usual_order(self.outline().reported, self.distribution.shape_names)

    def check_names(self, pending: tuple[str, ...] = ()) -> None:
        """Refuse priors and fixed values for no parameter, except names that start as `pending`."""
        require_declared((*self.priors, *self.fixed), self.outline(), pending)

"""What a model is: the methods that a family defines, and their defaults."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from html import escape
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Self

import numpy as np
import pandas as pd
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from bayesgarch.data.sample import Sample
from bayesgarch.laws import Law
from bayesgarch.modelling.base import BaseModel
from bayesgarch.modelling.constraints import checked_constraints, require_declared
from bayesgarch.modelling.fitted_days import FittedDays
from bayesgarch.modelling.lagged import LaggedSums
from bayesgarch.modelling.parameters import Number, Parameter, Parameters, in_usual_order
from bayesgarch.modelling.pymc_graph import build_pymc_model, observe_law
from bayesgarch.modelling.settings import checked_interval
from bayesgarch.support.errors import InputError
from bayesgarch.support.numerics import WIDTH

if TYPE_CHECKING:
    import pymc as pm

    from bayesgarch.results.fit import Fit

type Named = Mapping[str, TensorVariable]
type Columns = Mapping[str, np.ndarray]


class Conditional(NamedTuple):
    """The next observation is location + scale * z, with z from the model's law at this shape."""

    location: Number
    scale: TensorVariable
    shape: Named


@dataclass(frozen=True, kw_only=True, repr=False)
class Model(BaseModel, ABC):
    """Parameters, one step and a conditional law. Everything else is derived from those.

    The methods that take `p`, `state` and `day` build elementwise PyTensor expressions, so the
    same code serves one day in a recursion and all days at once in the likelihood. `state` is what
    is known before the day, and `day` holds that day's value of each of `series_names`.
    """

    priors: Mapping[str, Any] = field(default_factory=dict)
    fixed: Mapping[str, float] = field(default_factory=dict)

    # How many starting points the optimiser tries.
    searches: ClassVar[int] = 3

    def __post_init__(self) -> None:
        super().__post_init__()
        for option, table in checked_constraints(self.priors, self.fixed).items():
            object.__setattr__(self, option, table)
        if self.priors or self.fixed:
            self.check_names()

    # What a family defines.

    @property
    @abstractmethod
    def law(self) -> Law: ...

    @abstractmethod
    def declare(self, p: Parameters) -> None:
        """Declare every parameter with `p.add`, those of the law included."""

    @abstractmethod
    def start(self, p: Parameters, days: Named) -> Named:
        """The state before the first day. `days` holds whole series, for means over the sample."""

    @abstractmethod
    def conditional(self, p: Parameters, state: Named, day: Named) -> Conditional:
        """The law of the day's observation. Of `day`, it may use only what is known beforehand."""

    @abstractmethod
    def step(self, p: Parameters, state: Named, day: Named) -> Named:
        """The state after the day."""

    # What a family may redefine: its data.

    @property
    def series_names(self) -> tuple[str, ...]:
        return (self.observable,)

    @property
    def lagged_sums(self) -> tuple[LaggedSums, ...]:
        """Further series for the step, which reach far into the past of those above."""
        return ()

    @property
    def constant_names(self) -> tuple[str, ...]:
        """The entries of `learn` that the graph uses, as attributes of `p`."""
        return ("scale",)

    def bound_to(self, sample: Sample) -> Self:
        """This model with the choices filled in that depend on which columns there are."""
        return self

    def for_method(self, method: str) -> Self:
        """The form of this model that "nuts" or "mle" estimates, where the two differ."""
        return self

    def learn(self, columns: Columns) -> dict[str, Any]:
        """All that is taken from the fitted days besides the parameters."""
        return {"scale": float(np.std(columns[self.observable]))}

    def series(self, columns: Columns, learned: Mapping[str, Any]) -> Columns:
        """The inputs of the step. Beyond the fitted days, no row may depend on a later one.

        For days yet to be simulated the columns hold NaN, and a NaN in the result counts as 0.
        """
        return columns

    def powers_of_scale(self, learned: Mapping[str, Any] | Parameters) -> Mapping[str, Number]:
        """The further columns that grow with the size of the observable, each with its power."""
        return {}

    def stand_in(self, scale: float) -> Sample:
        """Made-up days of the given size, from which a simulation without data starts."""
        return Sample(pd.DataFrame({self.observable: scale * np.tile([-1.0, 1.0], 50)}))

    # What a family may redefine: its likelihood, its simulation and what it reports.

    def log_density(self, p: Parameters, state: Named, day: Named) -> TensorVariable:
        """The log density of the observable alone, by which models are compared."""
        location, scale, shape = self.conditional(p, state, day)
        z = (day[self.observable] - location) / scale
        return self.law.log_density(z, **shape) - pt.log(scale)

    def log_likelihood(self, p: Parameters, state: Named, day: Named) -> TensorVariable:
        """The day's term in the likelihood that is fitted."""
        return self.log_density(p, state, day)

    def observe(self, p: Parameters, state: Named, day: Named) -> None:
        """Add to the open PyMC model the observed variables that make up `log_likelihood`."""
        observe_law(self.observable, self.law, *self.conditional(p, state, day), day)

    def draw_noise(self, rng: np.random.Generator, count: int, shape: Columns) -> Columns:
        """The random numbers that one simulated day needs; see `Law.draw`."""
        return {"z": self.law.draw(rng, count, **shape)}

    @property
    def noise_names(self) -> tuple[str, ...]:
        return ("z",)

    def realise(self, p: Parameters, state: Named, day: Named, noise: Named) -> Named:
        """The series that a simulated day brings, from its noise."""
        location, scale, _ = self.conditional(p, state, day)
        return {self.observable: location + scale * noise["z"]}

    def moments(self, p: Parameters, state: Named, day: Named) -> Mapping[str, Number]:
        location, scale, shape = self.conditional(p, state, day)
        return {
            "mean": location + scale * self.law.mean(**shape),
            "volatility": scale * pt.sqrt(self.law.variance(**shape)),
        }

    def residual(self, p: Parameters, state: Named, day: Named) -> TensorVariable:
        """The day's shock: mean 0 and the same law on every day, if the model is right."""
        moments = self.moments(p, state, day)
        return (day[self.observable] - moments["mean"]) / moments["volatility"]

    @property
    def linear_in_state(self) -> bool:
        """Whether step, mean and variance are linear in the state, so that forecasts are exact."""
        return False

    @property
    def acceptance(self) -> float:
        """The rate that NUTS tunes its step to. A higher one gives shorter, safer steps."""
        return 0.85

    @property
    def sign_free(self) -> tuple[str, ...]:
        """Free parameters, with bounds and priors even about 0, that may all flip sign at once."""
        return ()

    @property
    def evidence_caveat(self) -> str | None:
        """Why the marginal likelihood cannot be set against another model's, if it cannot."""
        return None

    def derived(self, p: Parameters) -> Mapping[str, Number]:
        """Functions of the parameters that are worth reporting, such as the persistence."""
        return {}

    def remarks(self, draws: Columns) -> list[str]:
        """Warnings that draws of the parameters call for, by either method."""
        return []

    def remarks_given(self, draws: Columns, days: FittedDays) -> list[str]:
        """The same, for a model that also looks at the fitted days."""
        return self.remarks(draws)

    # What users call.

    def simulate(
        self,
        days: int,
        *,
        paths: int = 1,
        seed: int | None = None,
        like: Any = None,
        **further: Any,
    ) -> pd.DataFrame:
        """Draw series from the model, each with the fixed parameters and the rest from the prior.

        The table has a row for each day of each path, with the simulated series, the volatility
        and the parameters. `like` is real data to scale the default priors to and to start from.
        """
        from bayesgarch.forecast.generate import generate

        return generate(self, self._like(like, further), days, paths, seed)

    def prior_summary(
        self, like: Any = None, *, interval: float = WIDTH, **further: Any
    ) -> pd.DataFrame:
        """A row for each parameter: its prior in words, and that prior's mean, median and range.

        The figures come from 50,000 draws, in the units of `like`, to which the default priors are
        scaled. Without `like` they are for data with a standard deviation of 1.
        """
        from bayesgarch.inference.prior_summary import prior_summary

        sample = self._like(like, further) or self.stand_in(1.0)
        return prior_summary(self.bound_to(sample), sample, checked_interval(interval))

    def _like(self, like: Any, further: Mapping[str, Any]) -> Sample | None:
        if like is None and further:
            raise InputError(f"{next(iter(further))}= needs like=, the returns that go with it.")
        return None if like is None else self.prepare(like, **further)

    def build(
        self,
        data: Any,
        *,
        engine: str = "compiled",
        parameters: Mapping[str, Any] | None = None,
        name: str = "",
        **further: Any,
    ) -> pm.Model:
        """The model as an ordinary PyMC model of these data, in their units.

        The `idata` of a fit to the same data is a posterior of it. With a `name`, inside a PyMC
        model of your own, it becomes a part of that model, and `parameters` maps parameter names
        to your own variables.
        """
        sample = self.prepare(data, **further)
        model, given, positive = self.bound_to(sample), parameters or {}, None
        if model.sign_free and given.keys().isdisjoint(model.sign_free):
            from bayesgarch.inference.modes import positive_side

            positive = positive_side(model, sample)
        return build_pymc_model(model, sample, engine, given, name, positive)

    def from_posterior(
        self,
        idata: Any,
        data: Any,
        *,
        name: str = "",
        seed: int | None = None,
        interval: float | None = None,
        **further: Any,
    ) -> Fit:
        """A fit from draws that you made of `model.build(data, name=name)`, by any sampler.

        They pass the checks of any fit. Draws of another model or of other data are refused.
        `seed` is for the fit's simulations; further data go by keyword, as for `build`.
        """
        from bayesgarch.results.factory import as_fit
        from bayesgarch.results.own_draws import adopted

        sample = self.prepare(data, **further)
        return as_fit(adopted(self, sample, idata, name, seed=seed, interval=interval))._warned()

    # What the other stages use.

    @property
    def input_names(self) -> tuple[str, ...]:
        return (*self.series_names, *(name for each in self.lagged_sums for name in each.names))

    def _repr_html_(self) -> str:
        """The model with a row for each parameter: what the user has set, or that it is free."""
        given = {**self.priors, **{name: f"fixed at {x:g}" for name, x in self.fixed.items()}}
        declared = self.outline().declared
        rows = {
            name: str(given.get(name, "default" if name in declared else "follows from the others"))
            for name in self.parameter_names()
        }
        table = pd.Series(rows, name="prior").rename_axis("parameter").to_frame().to_html(border=0)
        return f"<p><b>{escape(self.name or '')}</b> <code>{escape(repr(self))}</code></p>{table}"

    def unconstrained(self) -> Self:
        """The same recursion and law, with no priors or fixed values of the user's."""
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
        return in_usual_order(self.outline().reported, self.law.shape_names)

    def check_names(self, pending: tuple[str, ...] = ()) -> None:
        """Refuse priors and fixed values for no parameter, except names that start as `pending`."""
        require_declared((*self.priors, *self.fixed), self.outline(), pending)

"""What a family may define. Each default suits a model of returns alone."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from bayesgarch.data.sample import Sample
from bayesgarch.modelling.fitted_days import FittedDays
from bayesgarch.modelling.lagged import LaggedSums
from bayesgarch.modelling.observed import observe_distribution
from bayesgarch.modelling.parameters import Number, Parameters
from bayesgarch.modelling.required import Columns, Named, RequiredHooks
from bayesgarch.support.numerics import winsorised


@dataclass(frozen=True, kw_only=True, repr=False)
class OptionalHooks(RequiredHooks):
    """Override only what differs. `p`, `state` and `day` are as in `RequiredHooks`."""

    # How many starting points the optimiser tries.
    searches: ClassVar[int] = 3

    # Its data.

    @property
    def series_names(self) -> tuple[str, ...]:
        """The keys of `day`: the entries of `series` that the hooks use."""
        return (self.observable,)

    @property
    def lagged_sums(self) -> tuple[LaggedSums, ...]:
        """Further series for the step, which reach far into the past of those above."""
        return ()

    @property
    def constant_names(self) -> tuple[str, ...]:
        """The entries of `learn` that the hooks use, as attributes of `p`. Each is one number."""
        return ("scale",)

    def bound_to(self, sample: Sample) -> Self:
        """This model with the choices filled in that depend on which columns there are."""
        return self

    def for_method(self, method: str) -> Self:
        """The form of this model for "nuts", as for any posterior, or for "mle", if they differ."""
        return self

    def learn(self, columns: Columns) -> dict[str, Any]:
        """All that is taken from the fitted days besides the parameters.

        `columns` holds the arrays of the sample that `prepare` made. `scale` is the size of the
        data, in which default priors are stated. Later days do not change what was learned, and no
        single day should decide it.
        """
        return {"scale": float(winsorised(columns[self.observable]).std())}

    def learn_again(self, columns: Columns, choices: Mapping[str, Any]) -> dict[str, Any]:
        """As `learn`, for a saved fit, whose figures must not move when a search is changed.

        `choices` is what `learn` gave under that key, as JSON. A fit of format 1 has none.
        """
        return self.learn(columns)

    @property
    def has_errors(self) -> bool:
        """Whether `learn` estimates something whose error belongs in the intervals."""
        return False

    def draw_errors(self, posterior: Any) -> Columns:
        """For each draw of a `Posterior`, its own version of what `learn` estimated, by name.

        One of `constant_names` replaces that constant. The graph keeps the learned value, so the
        draws remain its posterior. Other names are only kept.
        """
        raise NotImplementedError

    def error_factors(self, errors: Columns) -> Columns:
        """By what those errors multiply each parameter whose unit was learned, for its interval."""
        return {}

    def series(self, columns: Columns, learned: Mapping[str, Any]) -> Columns:
        """The inputs of the step. Beyond the fitted days, no row may depend on a later one.

        For days yet to be simulated the columns hold NaN, and a NaN in the result counts as 0.
        """
        return columns

    def powers_of_scale(self, learned: Mapping[str, Any] | Parameters) -> Mapping[str, Number]:
        """The further columns that grow with the size of the observable, each with its power."""
        return {}

    def beside_made_up(self, sample: Sample, value: float) -> Mapping[str, float]:
        """The columns of a scenario's day that are neither known ahead nor made by `realise`."""
        return {}

    def stand_in(self, scale: float) -> Sample:
        """Made-up days of the given size, from which a simulation without data starts."""
        return Sample(pd.DataFrame({self.observable: scale * np.tile([-1.0, 1.0], 50)}))

    # Its likelihood, its simulation and what it reports.

    def log_density(self, p: Parameters, state: Named, day: Named) -> TensorVariable:
        """The log density of the observable alone, by which models are compared."""
        location, scale, shape = self.conditional(p, state, day)
        z = (day[self.observable] - location) / scale
        return self.distribution.log_density(z, **shape) - pt.log(scale)

    def log_likelihood(self, p: Parameters, state: Named, day: Named) -> TensorVariable:
        """The day's term in the fitted likelihood. Override it and `observe` together."""
        return self.log_density(p, state, day)

    def observe(self, p: Parameters, state: Named, day: Named) -> None:
        """Add to the open PyMC model the observed variables that make up `log_likelihood`."""
        observe_distribution(
            self.observable, self.distribution, *self.conditional(p, state, day), day
        )

    def draw_noise(self, rng: np.random.Generator, count: int, shape: Columns) -> Columns:
        """The random numbers of one simulated day, by `noise_names`; see `Distribution.draw`."""
        return {"z": self.distribution.draw(rng, count, **shape)}

    @property
    def noise_names(self) -> tuple[str, ...]:
        """The keys that `draw_noise` returns, and that `realise` finds in `noise`."""
        return ("z",)

    def realise(self, p: Parameters, state: Named, day: Named, noise: Named) -> Named:
        """A simulated day's series from its noise: all that `step` needs and cannot know ahead."""
        location, scale, _ = self.conditional(p, state, day)
        return {self.observable: location + scale * noise["z"]}

    def moments(self, p: Parameters, state: Named, day: Named) -> Mapping[str, Number]:
        """The day's conditional `mean` and `volatility`, for paths, forecasts and residuals."""
        location, scale, shape = self.conditional(p, state, day)
        return {
            "mean": location + scale * self.distribution.mean(**shape),
            "volatility": scale * pt.sqrt(self.distribution.variance(**shape)),
        }

    def residual(self, p: Parameters, state: Named, day: Named) -> TensorVariable:
        """The day's shock: mean 0 and the same distribution on every day, if the model is right."""
        moments = self.moments(p, state, day)
        return (day[self.observable] - moments["mean"]) / moments["volatility"]

    @property
    def linear_in_state(self) -> bool:
        """Whether step, mean and variance are linear in the state, so that forecasts are exact."""
        return False

    @property
    def acceptance(self) -> float:
        """The rate of NUTS where it learns no better coordinates. Higher means shorter steps."""
        return 0.85

    @property
    def has_several_modes(self) -> bool:
        """Whether the posterior often has parts far apart, between which draws must then jump."""
        return False

    @property
    def further_starts(self) -> tuple[Mapping[str, float], ...]:
        """Where else modes tend to lie: for some parameters, another `start` than in `p.add`."""
        return ()

    @property
    def twins(self) -> tuple[Mapping[str, str], ...]:
        """Pairs of parameters that trade places when two ordered parts of the model do.

        An optimiser that has run into the order goes on from its mode with those exchanged.
        """
        return ()

    @property
    def sign_free(self) -> tuple[str, ...]:
        """Free parameters, with bounds and priors even about 0, that may all flip sign at once."""
        return ()

    @property
    def evidence_caveat(self) -> str | None:
        """Why the marginal likelihood cannot be set against another model's, if it cannot."""
        return None

    def derived(self, p: Parameters) -> Mapping[str, Number]:
        """Functions of the parameters for `fit.derived()` to report, such as the persistence."""
        return {}

    def remarks(self, draws: Columns) -> list[str]:
        """Warnings for the fit, given each parameter's draws by name, under either method."""
        return []

    def remarks_given(self, draws: Columns, days: FittedDays) -> list[str]:
        """As `remarks`, for a model that also looks at the fitted days."""
        return self.remarks(draws)

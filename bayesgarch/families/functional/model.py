"""What the models of curves share: their data, and the close of day as their observable."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd
import pytensor.tensor as pt

from bayesgarch.data.aggregation import check_recipe, grid_name
from bayesgarch.data.curves import RECIPE, Curves, day_fractions
from bayesgarch.data.hours import Hours
from bayesgarch.data.reading import read_prices
from bayesgarch.data.sample import Sample, with_account
from bayesgarch.families.functional.covariance import Matrix, covariance_of, variance_profile
from bayesgarch.families.functional.samples import (
    MAX_POINTS,
    as_curves,
    curve_sample,
    curves_in,
    last_day_of,
    require_base,
    times_in,
)
from bayesgarch.laws import LAWS, Law
from bayesgarch.modelling.model import Columns, Conditional, Model, Named
from bayesgarch.modelling.parameters import Parameters
from bayesgarch.support.errors import InputError, check_choice, check_count

_NOT_OF_THE_FILE = ("input", "after", "exog", "realized")
_STAND_IN_POINTS, _STAND_IN_DAYS = 26, 400


@dataclass(frozen=True, kw_only=True, repr=False)
class CurveModel(Model):
    """X_t(s) = m(s) + σ_t(s) ε_t(s). The fields up to `roll` are those of `Curves.from_prices`.

    m is the mean of the fitted curves, or zero. The recursions see the curves less m.

    Fitting fills in the trading hours and `points`, the size of the grid, so that later days are
    read in the same way. By default the state is one variance, and σ²_t(s) is that times Q(s, s).
    """

    rule: str = "point"
    kind: str = "close"
    grid: str = "15min"
    timezone: str | None = None
    session: str | None = None
    roll: str | None = None
    points: int | None = None
    innovations: str = "t"
    mean: str = "constant"

    intraday = True

    def __post_init__(self) -> None:
        check_recipe(self.recipe)
        check_choice("innovations", self.innovations, ("normal", "t"))
        check_choice("mean", self.mean, ("constant", "zero"))
        if self.points is not None:
            check_count("points", self.points, 1, MAX_POINTS)
        hours = Hours.stated(self.timezone, self.session, self.roll)
        spelled = {"grid": grid_name(self.grid), **(hours.options() if hours else {})}
        for name, value in spelled.items():
            object.__setattr__(self, name, value)
        super().__post_init__()

    @property
    def law(self) -> Law:
        return LAWS[self.innovations]

    @property
    def recipe(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in RECIPE}

    @property
    def grid_size(self) -> int:
        return self.points or _STAND_IN_POINTS

    def prepare(
        self, data: Any, *, input: str | None = None, after: Sample | None = None, **further: Any
    ) -> Sample:
        """From a Series of intraday prices, `Curves`, or a table of days by times of day.

        Prices that come `after` a sample have their first curve measured from its last day.
        """
        self.refuse(further)
        if input is not None and (input != "prices" or not isinstance(data, pd.Series)):
            raise InputError(
                f"The input {input!r} does not apply here: {self.title} takes a Series as intraday "
                "prices and a table as curves. Remove it."
            )
        curves = as_curves(data, self.recipe, last_day_of(after))
        if after is not None:
            require_base(data, curves, after)
        for name, made in curves.recipe.items():
            asked = getattr(self, name)
            is_set = asked != getattr(CurveModel, name) or self.points is not None
            if is_set and None not in (asked, made) and asked != made:
                raise InputError(
                    f"The model has {name}={asked!r}, but the curves were made with {made!r}. "
                    "Make them alike, or pass the prices themselves."
                )
        return curve_sample(curves, is_new=after is not None)

    def read(self, source: Any, **options: Any) -> Sample:
        further = {name: options.pop(name, None) or None for name in _NOT_OF_THE_FILE}
        reading = read_prices(source, **options)
        return with_account(self.prepare(reading.values, **further), reading)

    def continuing(self, sample: Sample) -> dict[str, Any]:
        return {"after": sample}

    def bound_to(self, sample: Sample) -> Self:
        points = len(times_in(sample.frame))
        if self.points not in (None, points):
            raise InputError(
                f"The model is for curves of {self.points} points, but these have {points}. Use "
                "the same grid and hours, or remove points."
            )
        made = {name: each for name, each in sample.origin.get("curves", {}).items() if each}
        if made.keys() & {"session", "roll"}:
            made = {"session": None, "roll": None} | made
        return replace(self, points=points, **made)

    def stand_in(self, scale: float) -> Sample:
        """Brownian curves, whose sample covariance is near enough to start a simulation from."""
        steps = np.random.default_rng(0).standard_normal((_STAND_IN_DAYS, self.grid_size))
        paths = steps.cumsum(axis=1)
        return curve_sample(Curves.from_pandas(scale * paths / paths[:, -1].std()))

    @property
    def constant_names(self) -> tuple[str, ...]:
        return ("scale", "close_mean", "close_variance")

    def mean_of(self, values: np.ndarray) -> np.ndarray:
        return values.mean(axis=0) if self.mean == "constant" else np.zeros(values.shape[1:])

    def centred(self, columns: Columns, learned: Mapping[str, Any]) -> np.ndarray:
        return curves_in(columns) - learned["mean"]

    def learn_covariance(self, columns: Columns, choice: str | Matrix) -> dict[str, Any]:
        """Q with its diagonal, the `profile`. `scale` is the usual size of σ."""
        s = day_fractions(times_in(columns))
        mean = self.mean_of(curves_in(columns))
        covariance = covariance_of(choice, curves_in(columns) - mean, s)
        close = float(covariance[-1, -1])
        return {
            "scale": float(np.sqrt(np.mean((columns["returns"] - mean[-1]) ** 2) / close)),
            "mean": mean,
            "close_mean": float(mean[-1]),
            "close_variance": close,
            "s": s,
            "covariance": covariance,
            "profile": variance_profile(covariance),
        }

    def start(self, p: Parameters, days: Named) -> Named:
        """As for GARCH: one step on from a day on which everything was at its mean square."""
        level = ((days["returns"] - p.close_mean) ** 2).mean() / p.close_variance
        return {"variance": p.omega + p.persistence * level}

    def conditional(self, p: Parameters, state: Named, day: Named) -> Conditional:
        scale = pt.sqrt(p.close_variance * state["variance"])
        return Conditional(p.close_mean, scale, self.law.shape(p))

    def variances(
        self, moments: Mapping[str, np.ndarray], learned: Mapping[str, Any]
    ) -> np.ndarray:
        """The variance at each time, as (draw, time), from the outputs of `moments`."""
        return np.outer(moments["volatility"] ** 2 / learned["close_variance"], learned["profile"])

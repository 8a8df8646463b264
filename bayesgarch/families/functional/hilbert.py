"""GARCH in a Hilbert space: yesterday's curve acts through one weight function z."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import pytensor.tensor as pt

from bayesgarch.families.functional.covariance import (
    Matrix,
    checked_covariance,
    principal_components,
)
from bayesgarch.families.functional.samples import MAX_POINTS
from bayesgarch.families.functional.scores import ScoreModel
from bayesgarch.families.garch.quadratic import add_beta_and_omega
from bayesgarch.families.garch.volatility import memory_measures
from bayesgarch.modelling.model import Columns, Named
from bayesgarch.modelling.parameters import Number, Parameters
from bayesgarch.support.errors import InputError, check_choice, check_count
from bayesgarch.support.limits import MAX_ORDER

_USUAL_COMPONENTS = 3
_DAYS_PER_COMPONENT = 15


@dataclass(frozen=True, kw_only=True, repr=False)
class FunctionalGARCH(ScoreModel):
    """GARCH for intraday return curves, in which yesterday's curve acts through a weight function.

    `X_t = σ_t ε_t` with `σ²_t = ω + β σ²_(t-1) + ⟨X_(t-1), z⟩²`. ε has the covariance Q, with
    eigenfunctions φ_i and eigenvalues μ_i², and `z = Σ λ_i φ_i`. The likelihood is that of the
    first scores `⟨X_t, φ_i⟩`. `fit` takes intraday prices, `Curves`, or a table of days by times.

    Parameters
    ----------
    components
        How many eigenfunctions make up z. By default 3.
    covariance
        "estimated" from the fitted days, "brownian", or a matrix on the grid.
    inner_product
        "l2", or "sobolev", which adds the product of the slopes.
    splines
        Smooth the curves on this many cubic B-splines before taking scores.
    innovations
        "t" (multivariate) or "normal".
    mean
        "constant" takes the mean curve of the fitted days out first; "zero" does not.
    rule, kind, grid, timezone, session, roll
        How prices become curves; see `Curves.from_prices`.
    points
        The number of times of day. Fitting fills it in.
    priors, fixed, name
        Priors and fixed values by parameter name, in the units of the data; a name to show.

    References
    ----------
    Pranckevičiūtė (2011).

    Examples
    --------
    >>> bg.FunctionalGARCH(components=2).fit(curves, method="mle").risk_curve()
    """

    components: int | None = None
    covariance: str | Matrix = "estimated"
    inner_product: str = "l2"
    splines: int | None = None

    family = "functional"
    powers_of_sigma: ClassVar[Mapping[str, int]] = {"omega": 2, "lambda": 1}
    searches = 12  # different directions of z can each be a mode

    def __post_init__(self) -> None:
        object.__setattr__(self, "covariance", checked_covariance(self.covariance))
        check_choice("inner_product", self.inner_product, ("l2", "sobolev"))
        if self.components is not None:
            check_count("components", self.components, 1, MAX_ORDER)
        if self.splines is not None:
            check_count("splines", self.splines, 4, MAX_POINTS)
        super().__post_init__()

    @property
    def grid_size(self) -> int:
        is_named = isinstance(self.covariance, str)
        return super().grid_size if is_named or self.points else len(self.covariance)

    @property
    def score_count(self) -> int:
        return self.components or min(_USUAL_COMPONENTS, self.grid_size)

    def learn_curves(self, columns: Columns) -> dict[str, Any]:
        count, days = self.score_count, len(columns["returns"])
        if days < _DAYS_PER_COMPONENT * count:
            raise InputError(
                f"{days} days are too few for {count} components, which need at least "
                f"{_DAYS_PER_COMPONENT * count}. Give more days, or set components lower."
            )
        learned = self.learn_covariance(columns, self.covariance)
        basis = principal_components(
            learned["covariance"], learned["s"], count, self.inner_product, self.splines
        )
        return self.with_basis(learned, basis)

    @property
    def sign_free(self) -> tuple[str, ...]:
        names = self.numbered("lambda")
        return () if any(name in self.fixed or name in self.priors for name in names) else names

    def declare(self, p: Parameters) -> None:
        self.distribution.declare(p)
        names, room = self.numbered("lambda"), 1 - p.reserved(["beta"])
        sds = [p[name] for name in self.numbered("mu")]
        news: Number = 0.0
        for i, (name, sd) in enumerate(zip(names, sds, strict=True)):
            later = zip(names[i + 1 :], sds[i + 1 :], strict=True)
            held = sum((_nearest_zero(*p.limits(other)) * mu) ** 2 for other, mu in later)
            reach = pt.sqrt(pt.maximum(room - news - held, 1e-300)) / sd
            # These widths favour no direction of z, and give Σ λ²μ² a prior mean of 1/7.
            width = 3 * len(names) + (len(names) - i - 1) / 2
            prior = f"Beta(alpha={width}, beta={width})"
            weight = p.add(name, prior, lower=-reach, upper=reach, start=0.52 if i else 0.65)
            news = news + (weight * sd) ** 2
        p.define("alpha", news)
        add_beta_and_omega(p, 1, 1 - news, p.scale**2)
        p.keep("persistence", news + p.beta)

    def step(self, p: Parameters, state: Named, day: Named) -> Named:
        pairs = zip(self.numbered("lambda"), self.numbered("score"), strict=True)
        product = sum(p[weight] * self.shifted(p, day, score) for weight, score in pairs)
        return {"variance": p.omega + product**2 + p.beta * state["variance"]}

    def derived(self, p: Parameters) -> Mapping[str, Number]:
        level = p.close_stretch**2 * p.close_variance * p.omega / (1 - p.persistence)
        # ⟨ε, z⟩ has the distribution of one coordinate, so this is the exponent of a plain GARCH.
        growth = self.distribution.expect(
            lambda z: pt.log(p.alpha * z**2 + p.beta), **self.distribution.shape(p)
        )
        return memory_measures(p.persistence, pt.sqrt(level)) | {"lyapunov": growth}


def _nearest_zero(low: float, high: float) -> float:
    return min(max(0.0, low), high)

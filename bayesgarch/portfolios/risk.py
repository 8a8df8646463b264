"""A portfolio's tables of risk and of contributions, from one set of scenarios for each horizon."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from bayesgarch.batch.tasks import asset_seed
from bayesgarch.checks.soundness import check_risk
from bayesgarch.portfolios.dependence import Dependence, joined_returns
from bayesgarch.portfolios.holdings import Exposures
from bayesgarch.portfolios.scenarios import es_contributions, even_quantiles, simulation_errors
from bayesgarch.results.fit import Fit
from bayesgarch.results.interface import forecast_warnings, posterior_of
from bayesgarch.risk.paths import simulated_gains
from bayesgarch.risk.table import figure_columns, next_day
from bayesgarch.risk.tails import DECIDING_SHARE, caveats, empirical_risk, lost_to_cap
from bayesgarch.support.errors import faults


@dataclass
class Simulation:
    """With `own_seeds`, each asset's paths are those of its own `risk`. `said` holds warnings.

    `cut_off` is what the cap on paths took off each holding's ES, where it decides that.
    """

    fits: Mapping[str, Fit]
    exposures: Exposures
    dependence: Dependence
    paths: int
    seed: int
    own_seeds: bool
    said: list[str] = field(default_factory=list)
    cut_off: dict[str, float] = field(default_factory=dict)

    def losses(self, horizon: int, level: float) -> np.ndarray:
        """As (asset, path). `level` is the highest that will be asked of them."""
        self.cut_off = dict.fromkeys(self.fits, 0.0)
        posteriors = [posterior_of(fit) for fit in self.fits.values()]
        rng, margins = np.random.default_rng([self.seed, horizon]), self._margins(horizon, level)
        losses = joined_returns(self.dependence, posteriors, margins, horizon, self.paths, rng)
        for name, row in zip(self.fits, losses, strict=True):
            row[:] = self.exposures.loss(name, row)
        return losses

    def _margins(self, horizon: int, level: float) -> Iterator[np.ndarray]:
        """Each asset's returns in rising order."""
        for name, fit in self.fits.items():
            posterior, doubts = posterior_of(fit), forecast_warnings(fit, horizon)
            side = 1 if self.exposures.holdings.amounts[name] > 0 else -1
            if horizon == 1:
                returns = even_quantiles(next_day(posterior), self.paths)
            else:
                own = fit.seed if self.own_seeds else asset_seed(self.seed, name)
                rng = np.random.default_rng([own, 1])
                gains = simulated_gains(posterior, [horizon], self.paths, rng, side)[horizon]
                returns = np.sort(-side * gains.losses)
                doubts += caveats(-gains.returns, level, horizon, gains.cap)
                if self.exposures.is_linear(name):
                    lost = lost_to_cap(-gains.returns, gains.cap, level)
                    self.cut_off[name] = float(self.exposures.loss(name, np.array(-side * lost)))
            # One asset's impossible figure can hide in a total of the usual size.
            var, es = empirical_risk(-side * returns, level)
            alone = pd.DataFrame([{"level": level, "horizon": horizon, "var": var, "es": es}])
            doubts += faults(check_risk(alone, fit.data))
            returns, of_limit = self.exposures.counted(name, returns, level, horizon)
            self.said += [f"{name}: {each}" for each in (*doubts, *of_limit)]
            yield returns


def measured(
    losses: np.ndarray, run: Simulation, level: float, horizon: int
) -> tuple[dict[str, float], pd.DataFrame]:
    """A row of the table of risk, and the assets' contributions to it."""
    total, holdings = losses.sum(axis=0), run.exposures.holdings
    var, es = map(float, empirical_risk(total, level))
    alone = [float(empirical_risk(row, level)[1]) for row in losses]
    var_error, es_error = simulation_errors(total, level)
    asked, own = {"level": level, "horizon": horizon}, es_contributions(losses, level)
    alone = [np.nan if cut else x for x, cut in zip(alone, run.cut_off.values(), strict=True)]
    if sum(run.cut_off.values()) > DECIDING_SHARE * abs(es):
        es, es_error, own = np.nan, np.nan, own * np.nan
    row = {"var": var, "es": es, "var_mc_error": var_error, "es_mc_error": es_error}
    held = {"asset": list(holdings.amounts), holdings.kind: list(holdings.amounts.values())}
    shares = {"contribution": own, "share": own / es if es else np.nan, "standalone_es": alone}
    return asked | row | {"undiversified_es": sum(alone)}, pd.DataFrame(asked | held | shares)


def in_value(
    losses: np.ndarray, exposures: Exposures, level: float, ends: np.ndarray | None
) -> dict[str, float]:
    """For weights of prices, the VaR and the ES in percent of the portfolio's value.

    The `ends` are those of the log returns, as (VaR or ES, end). Each is carried over by
    stretching all scenarios until their figure reaches it.
    """
    if not (valued := exposures.in_value):
        return {}
    weights = exposures.holdings.amounts

    def total(stretch: float) -> np.ndarray:
        found = np.zeros(losses.shape[1])
        for (name, weight), each in zip(weights.items(), losses, strict=True):
            found += valued.loss(name, valued.counted(name, -stretch * each / weight, level, 1)[0])
        return found

    plain, columns = total(1.0), dict[str, float]()
    figures = empirical_risk(plain, level), simulation_errors(plain, level)
    of_logs = empirical_risk(losses.sum(axis=0), level)
    for which, (name, value, error) in enumerate(zip(("var", "es"), *figures, strict=True)):
        reached = [value, value]
        if ends is not None and of_logs[which]:
            stretches = ends[which] / of_logs[which]
            reached = [np.sign(x) * empirical_risk(total(abs(x)), level)[which] for x in stretches]
        columns |= figure_columns(f"{name}_simple", value, np.sort(reached), error)
    return columns

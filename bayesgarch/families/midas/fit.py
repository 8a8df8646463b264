"""The outputs of GARCH-MIDAS."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from bayesgarch.families.midas.model import GARCHMIDAS, beta_weights
from bayesgarch.inference.posterior import Posterior
from bayesgarch.modelling.hooks import Named
from bayesgarch.modelling.parameters import Parameters
from bayesgarch.results.base import Section
from bayesgarch.results.fit import Fit
from bayesgarch.risk.in_sample import banded, banded_path
from bayesgarch.support.json_values import by_name, plain
from bayesgarch.support.wording import count, quote

_PARTS = ("long_run", "short_run")


class MidasFit(Fit):
    """A fit that also shows the long-run and short-run parts of the volatility."""

    model: GARCHMIDAS

    def components(self, *, interval: float | None = None) -> pd.DataFrame:
        """The two factors of each day's volatility.

        Parameters
        ----------
        interval
            The probability of the intervals. By default the fit's.

        Returns
        -------
        DataFrame
            By day: `long_run`, the root of tau in the units of the data, and `short_run`, the root
            of g. Each has `_lower` and `_upper`.

        Examples
        --------
        >>> fit.components().tail()
        """
        tables = [banded_path(*self._draws(interval), _parts, name) for name in _PARTS]
        names = [name + end for name in _PARTS for end in ("", "_lower", "_upper")]
        return pd.concat(tables, axis=1).set_axis(names, axis=1)

    def lag_weights(self, *, interval: float | None = None) -> pd.DataFrame:
        """The weight of each past period of the regressor. Lag 1 is the latest that is published.

        Parameters
        ----------
        interval
            The probability of the intervals. By default the fit's.

        Returns
        -------
        DataFrame
            By lag: `weight`, `lower` and `upper`.

        Examples
        --------
        >>> fit.lag_weights().head()
        """
        table = banded(*self._draws(interval), _weights, "weight")
        return table.set_axis(pd.RangeIndex(1, len(table) + 1, name="lag"))

    def _sections(self, levels: Sequence[float] | None) -> list[Section]:
        model, at_estimate = self.model, self._posterior.at_mean()
        table = banded(*self._draws(None), _parts_tomorrow, "estimate").set_axis(_PARTS)
        long_run, short_run = (np.log(at_estimate.path(_parts, name)) for name in _PARTS)
        ratio = long_run.var() / ((long_run + short_run).var() or np.nan)
        name = (self._sample.origin.midas or {})["name"]
        span = count(model.lags or 0, str(model.period))
        text = (
            f"The long-run part follows {span} of {quote(name)}, and makes up {ratio:.0%} of the "
            "variance of the log volatility. Forecasts beyond the next day hold it at this value."
        )
        described = {
            "regressor": name,
            **{key: getattr(model, key) for key in ("period", "lags", "delay")},
            **by_name(table),
            "variance_ratio": ratio,
            "weights": self.lag_weights()["weight"].tolist(),
        }
        shown, keys = table.rename_axis("part").reset_index(), plain({"midas": described})
        return [Section("The two factors of the next day's volatility", shown, text, keys)]


def _parts(model: GARCHMIDAS, p: Parameters, state: Named, day: Named) -> Named:
    return {"long_run": model.long_run(p, day) ** 0.5, "short_run": state["level"] ** 0.5}


def _parts_tomorrow(draws: Posterior) -> np.ndarray:
    found = draws.tomorrow(_parts)
    return np.transpose([found[name] for name in _PARTS])


def _w2(model: GARCHMIDAS, p: Parameters) -> Named:
    return {"w2": p.w2}


def _weights(draws: Posterior) -> np.ndarray:
    return beta_weights(draws.evaluate(_w2)["w2"], draws.inputs.sample.frame.shape[1] - 1)

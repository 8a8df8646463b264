"""GARCH(1,1) in `pm.GARCH11` and in NumPyro, with bayesgarch's default priors."""

import os
import time
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from arviz_stats.base import array_stats
from common import seconds

CHAINS, DRAWS = 4, 1000
NAMES = ("mu", "omega", "alpha", "beta")


class Run(NamedTuple):
    draws: dict[str, np.ndarray]  # (chain, draw)
    seconds: float

    @property
    def ess_per_second(self) -> float:
        least = min(float(array_stats.ess(each, method="bulk")) for each in self.draws.values())
        return least / self.seconds


class PyMCGarch:
    """PyMC's own distribution, sampled by nutpie with its default settings."""

    def __init__(self, returns: np.ndarray) -> None:
        import nutpie
        import pymc as pm

        began, scale = time.perf_counter(), returns.std()
        with pm.Model():
            mu = pm.Normal("mu", 0, 0.25 * scale)
            alpha = pm.Beta("alpha", 2, 10)
            beta = pm.Deterministic("beta", (1 - alpha) * pm.Beta("beta_share", 8, 1.5))
            level = pm.LogNormal("level", -1.2, 1)
            omega = pm.Deterministic("omega", scale**2 * (1 - beta) * level)
            shocks = returns - mu
            first = pm.math.sqrt(omega + (alpha + beta) * (shocks**2).mean())
            law = pm.GARCH11.dist(omega, alpha, beta, initial_vol=first, shape=returns.shape)
            pm.Potential("returns", pm.logp(law, shocks))
            self._compiled = nutpie.compile_pymc_model(pm.modelcontext(None))
        self.compile_seconds = time.perf_counter() - began

    def gradient_microseconds(self) -> float:
        point = np.array([0.05, -2.2, 4.0, -2.0])
        self._compiled.logp_func(point)
        return 1e6 * seconds(lambda: self._compiled.logp_func(point), 100)

    def sample(self, seed: int) -> Run:
        import nutpie

        began = time.perf_counter()
        trace = nutpie.sample(
            self._compiled, chains=CHAINS, draws=DRAWS, seed=seed, progress_bar=False
        )
        elapsed = time.perf_counter() - began
        return Run({name: trace["posterior"][name].to_numpy() for name in NAMES}, elapsed)


def numpyro_garch(returns: np.ndarray) -> Callable[[], None]:
    import jax
    import jax.numpy as jnp
    import numpyro
    from numpyro import distributions as laws

    def model() -> None:
        scale = returns.std()
        mu = numpyro.sample("mu", laws.Normal(0, 0.25 * scale))
        alpha = numpyro.sample("alpha", laws.Beta(2, 10))
        share = numpyro.sample("beta_share", laws.Beta(8, 1.5))
        beta = numpyro.deterministic("beta", (1 - alpha) * share)
        level = numpyro.sample("level", laws.LogNormal(-1.2, 1))
        omega = numpyro.deterministic("omega", scale**2 * (1 - beta) * level)
        squares = (returns - mu) ** 2
        first = omega + (alpha + beta) * squares.mean()
        _, variance = jax.lax.scan(
            lambda h, news: (news + beta * h, h), first, omega + alpha * squares
        )
        numpyro.sample("returns", laws.Normal(mu, jnp.sqrt(variance)), obs=returns)

    return model


class NumPyroSampler:
    """NumPyro's NUTS at its default settings, with a device for each chain.

    `MCMC.run` compiles on every call, so the whole run is compiled once here, ahead of time.
    """

    def __init__(self, make_model: Callable[[], Any], names: tuple[str, ...], warmup: int) -> None:
        os.environ["XLA_FLAGS"] = f"--xla_force_host_platform_device_count={CHAINS}"
        import jax
        import numpyro
        from numpyro.infer import MCMC, NUTS

        numpyro.enable_x64()
        began, model = time.perf_counter(), make_model()

        def chain(key: Any) -> dict[str, Any]:
            mcmc = MCMC(NUTS(model), num_warmup=warmup, num_samples=DRAWS, progress_bar=False)
            mcmc.run(key)
            return {name: mcmc.get_samples()[name] for name in names}

        self._keys = lambda seed: jax.random.split(jax.random.PRNGKey(seed), CHAINS)
        self._run = jax.pmap(chain).lower(self._keys(0)).compile()
        self.compile_seconds = time.perf_counter() - began

    def sample(self, seed: int) -> Run:
        keys, began = self._keys(seed), time.perf_counter()
        draws = {name: np.asarray(values) for name, values in self._run(keys).items()}
        return Run(draws, time.perf_counter() - began)

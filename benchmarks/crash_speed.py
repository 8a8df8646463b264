"""cgarch-s against the same model in NumPyro: least bulk ESS per second, and peak memory.

Both run 2 chains of 400 + 1,000 draws side by side on 5,030 days, with the same priors. Compilation
is left out for both; NumPyro's search for a first point is left out too.
"""

import argparse
import time
from collections.abc import Callable
from itertools import count
from typing import Any

import numpy as np
from arviz_stats.base import array_stats
from common import alternate, peak_megabytes, show, sp500, verdict

import bayesgarch as bg

CHAINS, TUNE, DRAWS = 2, 400, 1000
NAMES = ["mu", "omega", "alpha", "beta", "a", "b", "c"]

# From a seed: the draws as (parameter, chain, draw), and the seconds that they took.
type Sampler = Callable[[int], tuple[np.ndarray, float]]


def ours(returns: np.ndarray) -> Sampler:
    def sample(seed: int) -> tuple[np.ndarray, float]:
        fit = bg.model("cgarch-s").fit(returns, chains=CHAINS, tune=TUNE, draws=DRAWS, seed=seed)
        return fit._posterior.draws.T.reshape(-1, CHAINS, DRAWS), fit.timing["sample"]

    return sample


def in_numpyro(returns: np.ndarray) -> Sampler:
    # Imported late, so that JAX does not count in the peak memory.
    import jax
    import jax.numpy as jnp
    import numpyro
    import numpyro.distributions as dist

    numpyro.set_host_device_count(CHAINS)
    numpyro.enable_x64()
    scale, yesterday, normal = returns.std(), np.r_[0, returns[:-1]], dist.Normal()

    def model() -> None:
        def named(name: str, law: Any, unit: Any, centre: Any = 0.0) -> Any:
            return numpyro.deterministic(name, centre + unit * numpyro.sample(f"{name}_raw", law))

        mu = named("mu", normal, 0.25 * scale)
        alpha = named("alpha", dist.Beta(2, 10), 1.0)
        beta = named("beta", dist.Beta(8, 1.5), 1 - alpha)
        omega = named("omega", dist.LogNormal(-1.2, 1), scale**2 * (1 - beta))
        b, c = named("b", normal, 0.5 / scale), named("c", normal, 1 / scale)
        a = named("a", normal, 1.5, -3 - c * scale)
        shocks = returns - mu
        first = omega + (alpha + beta) * jnp.mean(shocks**2)
        _, variance = jax.lax.scan(lambda h, x: (x + beta * h, h), first, omega + alpha * shocks**2)
        sigma = jnp.sqrt(variance)
        z, crash = shocks / sigma, jax.nn.sigmoid(a + b * yesterday + c * sigma)
        log_loss = jnp.log(jnp.where(z < 0, -z, 1.0))
        crashed = jnp.where(z < 0, jnp.exp(normal.log_prob(log_loss) - log_loss), 0.0)
        density = ((1 - crash) * jnp.exp(normal.log_prob(z)) + crash * crashed) / sigma
        numpyro.factor("returns", jnp.log(density).sum())

    # MCMC.run compiles on every call, so its kernel is driven directly.
    kernel = numpyro.infer.NUTS(model)

    @jax.pmap
    def chain(state: Any) -> Any:
        def advance(state: Any, _: None) -> tuple[Any, Any]:
            state = kernel.sample(state, (), {})
            return state, state.z

        return jax.lax.scan(advance, state, length=TUNE + DRAWS)[1]

    def sample(seed: int) -> tuple[np.ndarray, float]:
        keys = jax.random.split(jax.random.key(seed), CHAINS)
        firsts = [kernel.init(key, TUNE, model_args=(), model_kwargs={}) for key in keys]
        states = jax.block_until_ready(jax.tree.map(lambda *each: jnp.stack(each), *firsts))
        began = time.perf_counter()
        positions = jax.block_until_ready(chain(states))
        spent = time.perf_counter() - began
        draws = jax.vmap(jax.vmap(kernel.postprocess_fn((), {})))(jax.device_get(positions))
        return np.array([draws[name][:, TUNE:] for name in NAMES]), spent

    return sample


def rate(sampler: Sampler) -> Callable[[], float]:
    seeds = count(1)

    def measure() -> float:
        draws, spent = sampler(next(seeds))
        return array_stats.ess(draws, method="bulk").min() / spent

    return measure


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=3)
    rounds, returns = parser.parse_args().rounds, sp500().to_numpy()
    for name in ("cgarch-s", "crash-garch"):
        fit = bg.model(name).fit(returns, seed=1)
        fit.risk(), fit.crash_days(), fit.es_split()
    verdict("Peak MB of default fits with their outputs", peak_megabytes(), at_most=1000)

    samplers = {"bayesgarch": ours(returns), "NumPyro": in_numpyro(returns)}
    one, two = (sampler(0)[0].reshape(len(NAMES), -1) for sampler in samplers.values())
    gap = np.abs(one.mean(axis=1) - two.mean(axis=1)) / one.std(axis=1)
    verdict("Largest gap between the two posterior means, in sd", gap.max(), at_most=0.2)
    found = alternate({name: rate(sampler) for name, sampler in samplers.items()}, rounds)
    medians = show("Least bulk ESS per second", found)
    verdict("Ratio", medians["bayesgarch"] / medians["NumPyro"], at_least=3)


if __name__ == "__main__":
    main()

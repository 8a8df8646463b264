"""What a crash model says about each day, as functions for `Posterior.blocks`."""

from bayesgarch.families.crash.model import CrashGARCH
from bayesgarch.modelling.model import Named
from bayesgarch.modelling.parameters import Parameters


def probability(model: CrashGARCH, p: Parameters, state: Named, day: Named) -> Named:
    return {"probability": model.crash_probability(p, state, day)}


def hindsight(model: CrashGARCH, p: Parameters, state: Named, day: Named) -> Named:
    """The probability that the day was a crash. Later days depend on its return, not its kind."""
    if model.threshold is not None:
        return {"crashed": (day["returns"] <= p.threshold).astype("float64")}
    location, scale, shape = model.conditional(p, state, day)
    return {"crashed": model.mixture.crash_given((day["returns"] - location) / scale, **shape)}


def outlook(model: CrashGARCH, p: Parameters, state: Named, day: Named) -> Named:
    _, scale, shape = model.conditional(p, state, day)
    known = {"crash_probability": model.crash_probability(p, state, day), "scale": scale}
    if model.threshold is not None:
        return known
    skewness, kurtosis = model.mixture.skewness_and_kurtosis(**shape)
    volatility = model.moments(p, state, day)["volatility"]
    return known | {"volatility": volatility, "skewness": skewness, "kurtosis": kurtosis}


def averaged(model: CrashGARCH, p: Parameters, state: Named, day: Named) -> Named:
    """What is reported as a mean over the days."""
    known = {"mean_crash_probability": model.crash_probability(p, state, day)}
    if model.threshold is not None:
        return known
    distribution, shape = model.mixture, model.conditional(p, state, day).shape
    square, variance = distribution.moment(2, **shape), distribution.variance(**shape)
    # The expected squared shock, as a multiple of what follows the recursion.
    size = variance if model.centred else square
    size /= variance if model.recursion == "variance" else 1.0
    weight = p.alpha
    if model.leverage:
        weight += p.gamma * distribution.expect(lambda z: z**2 * (z < 0), **shape) / square
    return {"effective_persistence": weight * size + sum(p.lags("beta", model.q))} | known

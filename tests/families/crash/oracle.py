"""The crash family as a plain loop over SciPy's distributions. It shares no code of ours."""

import numpy as np
import pandas as pd
from scipy import stats
from scipy.special import expit


def distributions(model, p):
    """The ordinary shock's distribution, and that of minus a crash."""
    ordinary = stats.norm()
    if model.innovations == "t":
        ordinary = stats.t(p["nu"], scale=np.sqrt(1 - 2 / p["nu"]))
    m, s = p.get("crash_m", model.crash_m), p.get("crash_s", model.crash_s)
    if model.threshold is not None:
        return ordinary, stats.norm()
    if model.crash_law == "normal":
        return ordinary, stats.norm(0 if model.alternative else -m, s)
    shift = -np.exp(m + s**2 / 2) if model.alternative else 0
    return ordinary, stats.lognorm(s, loc=shift, scale=np.exp(m))


def market_regressors(returns, window):
    """A row for each day and one more, from the market's earlier returns. NaN is unknown."""
    recent, square, rows = [np.nanmean(returns)] * window, np.nanmean(returns**2), []
    for value in [*returns, np.nan]:
        rows.append({"d": np.mean(recent[-window:]), "e": np.sqrt(square)})
        if not np.isnan(value):
            recent.append(value)
            square += 2 / (window + 1) * (value**2 - square)
    return rows


def run(model, p, returns, regressors=None):
    """A row for each day, and one more for the day after the last."""
    ordinary, loss = distributions(model, p)
    crash_mean, crash_square = -loss.mean(), loss.moment(2)
    mu, gamma, beta = p.get("mu", 0), p.get("gamma", 0), p.get("beta", 0)
    level = p["omega"] + (p["alpha"] + gamma / 2 + beta) * np.mean((returns - mu) ** 2)
    last_return, last_shock, rows = 0, 0, []
    for day, x in enumerate([*returns, np.nan]):
        odds = p["a"]
        if model.probability in ("plain", "plain+exog"):
            odds += p["b"] * last_return + p["c"] * np.sqrt(level)
        elif model.probability == "sign":
            odds += p["b"] * np.sign(last_return)
        elif model.probability == "shock":
            odds += p["b"] * last_shock
        if regressors:
            odds += sum(p[name] * value for name, value in regressors[day].items())
        crash = model.max_probability * expit(odds)
        variance = 1 - crash + crash * crash_square - (crash * crash_mean) ** 2
        sigma = np.sqrt(level / variance if model.recursion == "variance" else level)
        location = mu + crash * p.get("delta", 0)
        mean = location + sigma * crash * crash_mean
        rows.append((x, crash, location, sigma, mean, sigma * np.sqrt(variance)))
        error = x - (mean if model.centred else mu)
        level = p["omega"] + (p["alpha"] + gamma * (error < 0)) * error**2 + beta * level
        last_return, last_shock = x, (x - location) / sigma

    t = pd.DataFrame(rows, columns=["x", "crash", "location", "sigma", "mean", "volatility"])
    z = (t.x - t.location) / t.sigma
    calm, crashed = (1 - t.crash) * ordinary.pdf(z) / t.sigma, t.crash * loss.pdf(-z) / t.sigma
    t["likelihood"], t["was_crash"] = calm + crashed, crashed / (calm + crashed)
    if model.threshold is not None:
        t["likelihood"] = np.where(t.x < model.threshold, t.crash, calm)
    if model.likelihood == "gaussian":
        t["likelihood"] = stats.norm.pdf(t.x, t["mean"], t.volatility)
    return t


def draw(model, p, day, count, rng):
    """Returns for one row of `run`, and which of them are crashes."""
    ordinary, loss = distributions(model, p)
    crashed = rng.random(count) < day.crash
    shocks = ordinary.rvs(count, random_state=rng)
    shocks[crashed] = -loss.rvs(crashed.sum(), random_state=rng)
    return day.location + day.sigma * shocks, crashed

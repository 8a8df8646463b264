"""DCC and markets as plain loops, from the equations and sharing no code with the package."""

import numpy as np
import pandas as pd
from scipy import stats


def unit_diagonal(q):
    roots = np.sqrt(np.diagonal(q, axis1=-2, axis2=-1))
    return q / roots[..., None] / roots[..., None, :]


def correlations(z, a, b, g=0.0, fitted=None):
    """Those before each day, and tomorrow's. The targets come from the first `fitted` days."""
    falls = np.minimum(z, 0)
    target, of_falls = np.cov(z[:fitted].T), np.cov(falls[:fitted].T)
    q = [target]
    for day, n in zip(z, falls, strict=True):
        news = a * np.outer(day, day) + g * np.outer(n, n)
        q.append((1 - a - b) * target - g * of_falls + news + b * q[-1])
    return unit_diagonal(np.array(q))


def log_densities(z, a, b, g=0.0, nu=None):
    distributions = (
        stats.multivariate_t(shape=r * (nu - 2) / nu, df=nu)
        if nu
        else stats.multivariate_normal(cov=r)
        for r in correlations(z, a, b, g)[:-1]
    )
    return np.array(
        [distribution.logpdf(day) for distribution, day in zip(distributions, z, strict=True)]
    )


class Market:
    """GARCH(1,1) assets with multivariate t shocks, on any number of paths at once."""

    def __init__(self, target, a, b, nu, mu, omega, alpha, beta, g=0.0, of_falls=0.0):
        vars(self).update(locals())
        self.q, self.variance = np.array([target]), np.ones((1, len(target))) * omega
        self.variance = self.variance / (1 - alpha - beta)

    def day(self, rng, paths=1):
        normal = rng.standard_normal((paths, len(self.target), 1))
        z = (np.linalg.cholesky(unit_diagonal(self.q)) @ normal)[..., 0]
        z *= np.sqrt((self.nu - 2) / rng.chisquare(self.nu, (paths, 1)))
        shocks, n = np.sqrt(self.variance) * z, np.minimum(z, 0)
        news = self.a * z[:, None] * z[..., None]
        if self.g:
            news += self.g * (n[:, None] * n[..., None] - self.of_falls)
        self.q = (1 - self.a - self.b) * self.target + news + self.b * self.q
        self.variance = self.omega + self.alpha * shocks**2 + self.beta * self.variance
        return self.mu + shocks

    def history(self, rng, days, burn=200):
        returns = np.concatenate([self.day(rng) for _ in range(burn + days)])[burn:]
        names = [f"S{i:03}" for i in range(len(self.target))]
        return pd.DataFrame(returns, pd.bdate_range("2010-01-04", periods=days), names)

    def var(self, weights, level):
        """Tomorrow's, exactly."""
        sizes = weights * np.sqrt(self.variance[0])
        spread = np.sqrt(sizes @ unit_diagonal(self.q[0]) @ sizes * (self.nu - 2) / self.nu)
        return spread * stats.t.ppf(level, self.nu) - np.sum(weights * self.mu)

    def totals(self, rng, horizon, paths):
        """The returns over the coming days, as (path, asset). The market stays as it is."""
        now = self.q, self.variance
        total = sum(self.day(rng, paths) for _ in range(horizon))
        self.q, self.variance = now
        return total


def one_factor(loadings):
    return np.outer(loadings, loadings) + np.diag(1 - np.square(loadings))


def one_volatility(rng, weights, days, level):
    """Assets whose one variance follows these holdings' shocks, and tomorrow's exact VaR."""
    alpha, nu = rng.uniform(0.05, 0.1), rng.uniform(5, 10)
    beta = rng.uniform(0.96, 0.985) - alpha
    root = np.linalg.cholesky(one_factor(rng.uniform(0.4, 0.8, len(weights))))
    size, variance, rows = np.linalg.norm(weights @ root), 1.0, []
    for _ in range(days):
        z = root @ rng.standard_normal(len(weights)) * np.sqrt((nu - 2) / rng.chisquare(nu))
        rows.append(0.02 + np.sqrt(variance) * z)
        variance = 1 - alpha - beta + (alpha * (weights @ z / size) ** 2 + beta) * variance
    names = [f"S{i:03}" for i in range(len(weights))]
    var = size * np.sqrt(variance * (nu - 2) / nu) * stats.t.ppf(level, nu) - 0.02 * weights.sum()
    return pd.DataFrame(rows, pd.bdate_range("2010-01-04", periods=days), names), var


def bars_of(returns, seed=0):
    """A long table of bars with these closes. A fifth of each day's variance is the night's."""
    rng, tables = np.random.default_rng(seed), []
    for name, daily in returns.items():
        sds = np.sqrt((daily**2).ewm(alpha=0.2).mean()).to_numpy()[:, None]
        steps = sds * rng.standard_normal((len(daily), 50)) / 50**0.5
        steps += daily.to_numpy()[:, None] / 50 - steps.mean(axis=1, keepdims=True)
        hours = 100 * np.exp(steps.cumsum().reshape(steps.shape) / 100)[:, 9:]
        bar = {
            "open": hours[:, 0],
            "high": hours.max(1),
            "low": hours.min(1),
            "close": hours[:, -1],
        }
        tables.append(pd.DataFrame({"date": daily.index, "symbol": name} | bar))
    return pd.concat(tables, ignore_index=True)

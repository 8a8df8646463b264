"""What a hand can do: the GARCH(1,1) likelihood and its gradient in a single loop.

Derivatives go forwards with the variance, and one logarithm serves 32 days. There are no priors.
"""

import math
from collections.abc import Callable

import numba
import numpy as np
from scipy.special import digamma

from bayesgarch.inference.modes import find_modes
from bayesgarch.inference.objective import Target, objective_of
from benchmarks.common import seconds
from benchmarks.speed.peers.problem import Problem

_BLOCK, _REPEATS = 32, 600


def _loop(student: bool) -> Callable[..., tuple[float, ...]]:
    @numba.njit(fastmath=True, error_model="numpy")
    def loop(
        returns: np.ndarray, mu: float, omega: float, alpha: float, beta: float, nu: float
    ) -> tuple[float, ...]:
        """The sums of ln h and of the misfit, then the gradient in mu, omega, alpha, beta, nu."""
        mean = square = 0.0
        for day in range(len(returns)):
            mean += returns[day] - mu
            square += (returns[day] - mu) ** 2
        mean, square = mean / len(returns), square / len(returns)
        h = omega + (alpha + beta) * square
        h_mu, h_omega, h_alpha, h_beta = -2 * (alpha + beta) * mean, 1.0, square, square
        log_h = misfit = d_mu = d_omega = d_alpha = d_beta = d_nu = 0.0
        for first in range(0, len(returns), _BLOCK):
            variances = spreads = 1.0
            for value in returns[first : first + _BLOCK]:
                shock = value - mu
                square = shock * shock
                variances *= h
                if student:
                    spread = (nu - 2) * h + square
                    spreads *= spread
                    inverse = 1 / (h * spread)
                    weight = (nu + 1) * h * inverse
                    slope = 0.5 * (weight * square - 1) * spread * inverse
                    d_nu += weight * h
                else:
                    weight = 1 / h
                    misfit += weight * square
                    slope = 0.5 * (weight * square - 1) * weight
                d_mu += slope * h_mu + weight * shock
                d_omega += slope * h_omega
                d_alpha += slope * h_alpha
                d_beta += slope * h_beta
                h_mu, h_omega = beta * h_mu - 2 * alpha * shock, beta * h_omega + 1
                h_alpha, h_beta = beta * h_alpha + square, beta * h_beta + h
                h = beta * h + (omega + alpha * square)
            log_h += math.log(variances)
            if student:
                misfit += math.log(spreads)
        return log_h, misfit, d_mu, d_omega, d_alpha, d_beta, d_nu

    return loop


def fused_timer(problem: Problem) -> Callable[[], float]:
    """A job that gives the loop's microseconds, once it has matched our value and gradient."""
    returns, names = problem.data["returns"], problem.target.objective.names
    days, student = len(returns), "nu" in names
    loop = _loop(student)
    likelihood = objective_of(problem.model, False, "compiled")
    ours = Target(likelihood, problem.target.constants, problem.target.series)
    x = 0.99 * find_modes(ours, 1)[0].x
    parameters = (*ours.natural(x), 0.0)[:5]
    log_h, misfit, *gradient = loop(returns, *parameters)
    value = -0.5 * (log_h + misfit + days * math.log(2 * math.pi))
    if student:
        nu = parameters[4]
        height = math.lgamma((nu + 1) / 2) - math.lgamma(nu / 2) + nu / 2 * math.log(nu - 2)
        value = days * (height - math.log(math.pi) / 2) + nu / 2 * log_h - (nu + 1) / 2 * misfit
        slope = digamma((nu + 1) / 2) - digamma(nu / 2) + math.log(nu - 2) + nu / (nu - 2)
        gradient[4] = 0.5 * (days * slope + log_h - misfit - gradient[4])
    steps = 1e-6 * np.eye(len(x))
    jacobian = (ours.natural(x + steps) - ours.natural(x - steps)) / 2e-6
    np.testing.assert_allclose(value, ours(x)[0], rtol=1e-10)
    np.testing.assert_allclose(jacobian @ gradient[: len(x)], ours(x)[1], rtol=1e-5)

    @numba.njit
    def repeated(returns: np.ndarray, mu: float, *rest: float) -> float:
        """Python's cost of a call stays out. Every result is used, so that none is dropped."""
        total = 0.0
        for turn in range(_REPEATS):
            total += sum(loop(returns, mu + 1e-9 * turn, *rest))
        return total

    repeated(returns, *parameters)
    return lambda: 1e6 * seconds(lambda: repeated(returns, *parameters)) / _REPEATS

"""The regimes' own GARCH parameters, in the order of their average variance.

All regimes see the same shocks, so the data pin down each one's average variance over the fitted
days, (omega + (alpha + gamma / 2) s²) / (1 - beta). Its long-run variance, which has no bound as
the persistence nears 1, would cut through the posterior. The order holds by construction: the most
turbulent regime is declared first, and its average bounds the next one's parameters.
"""

import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from bayesgarch.modelling.parameters import Number, Parameters

NAMES = ("omega", "alpha", "gamma", "beta")
# No regime's variance falls below this share of the sample's. Without a floor, the likelihood of a
# mixture is infinite where a regime shrinks onto one return.
FLOOR = 0.002


def declare_regimes(p: Parameters, regimes: int, leverage: bool) -> None:
    room: Number | None = None
    for k in range(regimes, 0, -1):
        room = _declare_one(p, k, leverage, room) - FLOOR


def of_regime(p: Parameters, k: int) -> Parameters:
    """One regime's parameters under their usual names, for the classical recursion."""
    own = {name: p[f"{name}_{k}"] for name in NAMES if f"{name}_{k}" in p}
    return Parameters({**own, "loss_share": p.loss_share}, lambda parameter: p[parameter.name])


def _declare_one(p: Parameters, k: int, leverage: bool, room: Number | None) -> TensorVariable:
    """Returns the average variance over the sample's, which exceeds the floor by under `room`."""
    omega, alpha, gamma, beta = (f"{name}_{k}" for name in NAMES)
    # Shocks sustain a / (1 - beta) of the sample's variance. Under 1, the regime is stationary.
    most = 1.0 if room is None else pt.minimum(room, 1.0)
    free = most * (1 - p.reserved([beta]))
    if leverage:
        upper = free - p.loss_share * p.reserved([gamma])
        a = p.add(alpha, "Beta(alpha=1.5, beta=25)", lower=0, upper=upper, start=0.02)
        upper = (free - a) / p.loss_share
        a += p.loss_share * p.add(
            gamma, "Beta(alpha=2, beta=20)", lower=-a, upper=upper, start=0.07
        )
    else:
        a = p.add(alpha, "Beta(alpha=2, beta=14)", lower=0, upper=free, start=0.08)
    decay = 1 - p.add(beta, "Beta(alpha=10, beta=2)", lower=0, upper=1 - a / most, start=0.9)
    unit = p.scale**2 * (decay + 1e-9)
    if room is None:
        p.add(omega, "LogNormal(mu=-0.2, sigma=0.7)", lower=FLOOR * unit, unit=unit, start=0.8)
    else:
        upper = (FLOOR + room - a / (decay + 1e-9)) * unit
        p.add(omega, "Beta(alpha=1.5, beta=5)", lower=FLOOR * unit, upper=upper, start=0.2)
    return p.keep(f"average_{k}", (p[omega] + a * p.scale**2) / unit)

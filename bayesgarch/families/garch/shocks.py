"""How much a shock counts in the models whose log variance has two components.

The components take a damped shock, so that a gap on news does not raise the variance for months.
A move far beyond the damping may also be a change of regime. The aftershock answers that: it adds
a share of the squared move to the variance, and fades within days if the market calms down.
"""

import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from bayesgarch.modelling.distributions import Distribution
from bayesgarch.modelling.parameters import Number, Parameters

# In standard deviations. Under this bound every moment of the log variance is finite.
LARGEST_SHOCK = 5.0
# These were chosen on many assets at once, since one asset has too few large moves to tell.
AFTERSHOCK_DECAY, _AFTERSHOCK_ONSET, _AFTERSHOCK_SHARE = 0.8, 2.0, 0.18
_MEAN_SIZE = 0.75


def damped(
    shock: TensorVariable, variance: Number = 1.0, largest: float = LARGEST_SHOCK
) -> TensorVariable:
    """The shock in standard deviations, bent so that its size stays under `largest`."""
    return shock / pt.sqrt(variance + shock**2 / largest**2)


def leverage(gamma: Number, shock: TensorVariable) -> TensorVariable:
    """`gamma * shock`. A positive gamma acts through gains alone, or losses would lower risk."""
    positive_part = (gamma + pt.sqrt(gamma**2 + 1e-4)) / 2  # smooth, for the optimiser
    return gamma * shock + positive_part * (abs(shock) - _MEAN_SIZE)


def keep_aftershock_share(p: Parameters, distribution: Distribution) -> None:
    """The share of a squared move: about 0.04, and more the more peaked the distribution is.

    With one share for all, the calm days after a false alarm would favour a peaked distribution,
    and one old gap would decide the tails.
    """
    peak = pt.exp(
        distribution.log_density(pt.constant(0.0, dtype="float64"), **distribution.shape(p))
    )
    p.keep("aftershock_share", _AFTERSHOCK_SHARE * peak**2)


def aftershock(p: Parameters, before: Number, square: TensorVariable, level: Number) -> Number:
    """After a day with this squared move. `level` is its variance by the components alone."""
    unexplained = square / (square + _AFTERSHOCK_ONSET**2 * level)
    return AFTERSHOCK_DECAY * before + p.aftershock_share * square * unexplained**2

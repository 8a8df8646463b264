"""How much a shock counts in the models whose log variance has two components.

The components take a damped shock, so that a gap on news does not raise the variance for months.
A move far beyond the damping may also be a change of regime. The aftershock answers that: it adds
a share of the squared move to the variance, and fades within days if the market calms down.
"""

import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from bayesgarch.modelling.parameters import Number

# In standard deviations. Under this bound every moment of the log variance is finite.
LARGEST_SHOCK = 5.0
# These were chosen on many assets at once, since one asset has too few large moves to tell.
AFTERSHOCK_DECAY, _AFTERSHOCK_SHARE, _AFTERSHOCK_ONSET = 0.8, 0.04, 2.0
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


def aftershock(before: Number, square: TensorVariable, variance: Number = 1.0) -> TensorVariable:
    """After a day with this squared move, whose `variance` by the components alone is given."""
    unexplained = square / (square + _AFTERSHOCK_ONSET**2 * variance)
    return AFTERSHOCK_DECAY * before + _AFTERSHOCK_SHARE * square * unexplained**2

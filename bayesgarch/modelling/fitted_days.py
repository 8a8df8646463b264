# SWEEP
from bayesgarch.modelling.hooks import FittedDays

__all__ = ["FittedDays"]

# SWEEP
from bayesgarch.modelling.hooks import observe_distribution

__all__ = ["observe_distribution"]

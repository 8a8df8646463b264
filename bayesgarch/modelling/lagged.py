# SWEEP
from bayesgarch.modelling.hooks import LaggedSums, with_lagged_sums

__all__ = ["LaggedSums", "with_lagged_sums"]

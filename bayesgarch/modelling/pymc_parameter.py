# SWEEP
from bayesgarch.modelling.pymc_graph import Fold, free_variable

__all__ = ["Fold", "free_variable"]

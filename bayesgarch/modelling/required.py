# SWEEP
from bayesgarch.modelling.hooks import Columns, Conditional, Named

__all__ = ["Columns", "Conditional", "Named"]

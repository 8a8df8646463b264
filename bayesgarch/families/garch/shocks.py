# SWEEP
from bayesgarch.families.garch.log_component import damped, leverage

__all__ = ["damped", "leverage"]

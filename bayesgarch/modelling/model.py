# SWEEP
from bayesgarch.modelling.definition import Definition as Model

__all__ = ["Model"]

# SWEEP
from typing import TYPE_CHECKING

from bayesgarch.families.base import Fittable as Estimable
from bayesgarch.modelling.hooks import Columns, Conditional, Named

if TYPE_CHECKING:
    from bayesgarch.modelling.definition import Definition as Model
else:
    from bayesgarch.families.base import Model

__all__ = ["Columns", "Conditional", "Estimable", "Model", "Named"]

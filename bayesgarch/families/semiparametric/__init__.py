"""A slowly changing scale around any other model."""

from bayesgarch.families.semiparametric.model import Semiparametric

__all__ = ["Semiparametric"]

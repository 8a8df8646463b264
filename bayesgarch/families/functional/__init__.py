"""Models of whole intraday curves."""

from bayesgarch.families.functional.hilbert import FunctionalGARCH
from bayesgarch.families.functional.operators import CurveGARCH
from bayesgarch.families.functional.pointwise import PointwiseGARCH
from bayesgarch.families.functional.rho import RhoGARCH

__all__ = ["CurveGARCH", "FunctionalGARCH", "PointwiseGARCH", "RhoGARCH"]

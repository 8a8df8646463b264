"""Models of a realized measure beside the returns, and of long memory in the returns alone."""

from bayesgarch.families.realized.component import RealizedComponent
from bayesgarch.families.realized.hygarch import HYGARCH
from bayesgarch.families.realized.models import RealizedGARCH, RealizedHYGARCH

__all__ = ["HYGARCH", "RealizedComponent", "RealizedGARCH", "RealizedHYGARCH"]

"""Long memory and realized measures: Realized HYGARCH, Realized GARCH, HYGARCH and FIGARCH."""

from bayesgarch.families.realized.hygarch import HYGARCH
from bayesgarch.families.realized.models import RealizedGARCH, RealizedHYGARCH

__all__ = ["HYGARCH", "RealizedGARCH", "RealizedHYGARCH"]

# SWEEP
from bayesgarch.families.realized.log_linear import RealizedHYGARCH as RealizedHYGARCH

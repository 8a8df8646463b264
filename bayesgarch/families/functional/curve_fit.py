# SWEEP
from bayesgarch.families.functional.fit import CurveFit as CurveFit

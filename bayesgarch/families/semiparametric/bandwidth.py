# SWEEP
from bayesgarch.families.semiparametric.smoothing import long_run_variance as long_run_variance

# SWEEP
from bayesgarch.families.functional.aggregated import hurst as hurst

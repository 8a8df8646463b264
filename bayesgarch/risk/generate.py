"""# SWEEP"""

from bayesgarch.risk.paths import BURN_IN as BURN_IN
from bayesgarch.risk.paths import continue_paths as continue_paths
from bayesgarch.risk.paths import generate as generate
from bayesgarch.risk.paths import stack_days as stack_days

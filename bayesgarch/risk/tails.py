"""# SWEEP"""

from bayesgarch.risk.predictive import DECIDING_SHARE as DECIDING_SHARE
from bayesgarch.risk.predictive import caveats as caveats
from bayesgarch.risk.predictive import empirical_risk as empirical_risk
from bayesgarch.risk.predictive import lost_to_cap as lost_to_cap

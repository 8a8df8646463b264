"""# SWEEP"""

from bayesgarch.risk.table import check_request as check_request
from bayesgarch.risk.table import check_scenarios as check_scenarios

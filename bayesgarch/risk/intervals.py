"""# SWEEP"""

from bayesgarch.risk.posterior import intervals as intervals
from bayesgarch.risk.posterior import picked as picked

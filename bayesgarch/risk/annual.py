"""# SWEEP"""

from bayesgarch.risk.moments import periods_in_a_year as periods_in_a_year
from bayesgarch.risk.moments import usual_terms as usual_terms

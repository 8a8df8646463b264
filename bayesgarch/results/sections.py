"""# SWEEP"""

from bayesgarch.results.base import Section as Section

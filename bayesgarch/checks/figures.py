"""# SWEEP"""

from bayesgarch.checks.soundness import TAIL_LEVEL as TAIL_LEVEL

# SWEEP
from bayesgarch.families.functional.scores import FunctionalGARCH as FunctionalGARCH

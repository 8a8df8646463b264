# SWEEP
from bayesgarch.families.realized.hygarch import FractionalFilter as FractionalFilter

"""# SWEEP"""

from bayesgarch.evaluate.shortfall import BINS as BINS
from bayesgarch.evaluate.shortfall import pit_histogram as pit_histogram

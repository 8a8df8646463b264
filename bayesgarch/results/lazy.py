"""# SWEEP"""

from bayesgarch.results.inference_data import computed as computed

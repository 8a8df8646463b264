"""# SWEEP"""

from bayesgarch.storage.migrations import has_earlier_prior as has_earlier_prior

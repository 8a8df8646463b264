"""Moved to prior.py."""  # SWEEP

from bayesgarch.inference.prior import prior_summary as prior_summary

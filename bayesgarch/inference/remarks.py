"""Moved to posterior.py."""  # SWEEP

from bayesgarch.inference.posterior import remarks_on as remarks_on

"""Moved to posterior.py."""  # SWEEP

from bayesgarch.inference.posterior import AsymptoticDraws as AsymptoticDraws
from bayesgarch.inference.posterior import in_order as in_order
from bayesgarch.inference.posterior import interval_around_first as interval_around_first
from bayesgarch.inference.posterior import interval_as as interval_as

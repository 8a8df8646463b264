"""Moved to prior.py."""  # SWEEP

from bayesgarch.inference.prior import coordinates as coordinates
from bayesgarch.inference.prior import draw_prior as draw_prior
from bayesgarch.inference.prior import log_prior as log_prior

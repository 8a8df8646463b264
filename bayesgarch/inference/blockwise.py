"""Moved to objective.py."""  # SWEEP

from bayesgarch.inference.objective import Blockwise as Blockwise

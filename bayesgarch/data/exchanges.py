"""Moved."""  # SWEEP

from bayesgarch.data.indexes import *  # noqa: F403

"""Moved."""  # SWEEP

from bayesgarch.data.curves import *  # noqa: F403

"""Moved."""  # SWEEP

from bayesgarch.data.sessions import *  # noqa: F403

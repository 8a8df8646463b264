"""Moved."""  # SWEEP

from bayesgarch.data.files.containers import *  # noqa: F403

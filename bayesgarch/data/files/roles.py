"""Moved."""  # SWEEP

from bayesgarch.data.files.vocabulary import *  # noqa: F403

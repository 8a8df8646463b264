"""Moved."""  # SWEEP

from bayesgarch.data.files.cells import *  # noqa: F403
from bayesgarch.data.log import ReadLog as ReadLog

"""Moved to nuts.py."""  # SWEEP

import sys

from bayesgarch.inference import nuts

sys.modules[__name__] = nuts

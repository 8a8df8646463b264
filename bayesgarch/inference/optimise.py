"""Moved to modes.py."""  # SWEEP

from bayesgarch.inference.modes import find_peaks as find_peaks
from bayesgarch.inference.modes import neighbours as neighbours

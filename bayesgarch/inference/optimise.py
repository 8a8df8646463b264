"""Moved to modes.py."""  # SWEEP

from bayesgarch.inference.modes import find_modes
from bayesgarch.inference.modes import neighbours as neighbours

find_peaks = find_modes

"""Moved to diagnostics.py."""  # SWEEP

from bayesgarch.inference.diagnostics import SamplerOutput as SamplerOutput

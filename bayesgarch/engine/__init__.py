"""Compiles a PyTensor graph of scalars, series and recursions to a few machine-code loops.

    lowering (graph -> expressions) -> schedule (-> loops) -> emit or lanes (-> LLVM IR) -> machine

Nothing here knows of models, and nothing differentiates: gradients arrive as graphs.
"""

from bayesgarch.engine.cache import load_or_build
from bayesgarch.engine.kernel import Kernel, LaneKernel, on_arrays
from bayesgarch.engine.lowering import UnsupportedGraphError

__all__ = ["Kernel", "LaneKernel", "UnsupportedGraphError", "load_or_build", "on_arrays"]

"""Compiles a PyTensor graph of scalars, series and recursions to a few machine-code loops.

    lowering (graph -> expressions) -> schedule (-> loops) -> emit (-> LLVM IR) -> machine

Nothing here knows of models, and nothing differentiates: gradients arrive as graphs.
"""

from bayesgarch.compiler.kernel import Kernel, on_arrays
from bayesgarch.compiler.lowering import UnsupportedGraphError

__all__ = ["Kernel", "UnsupportedGraphError", "on_arrays"]

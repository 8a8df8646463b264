"""One step, written once, as a scan or as a compiled loop with its gradient."""

from bayesgarch.recursion.unroll import ENGINES, invariants, unroll

__all__ = ["ENGINES", "invariants", "unroll"]

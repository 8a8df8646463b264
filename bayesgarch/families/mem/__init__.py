"""Multiplicative error models for series that are never negative."""

from bayesgarch.families.mem.model import MEM

__all__ = ["MEM"]

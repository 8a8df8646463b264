"""Crash-mixture GARCH (Koether 2005)."""

from bayesgarch.families.crash.model import CrashGARCH

__all__ = ["CrashGARCH"]

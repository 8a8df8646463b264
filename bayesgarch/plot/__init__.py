"""Plots of fits, backtests, comparisons and portfolios.

Each takes the result and, if you like, matplotlib axes to draw on, and returns the axes. None
changes matplotlib's settings. For traces and posteriors, pass `fit.idata` to ArviZ.
"""

from pkgutil import resolve_name

import lazy_loader

from bayesgarch.modelling.registry import added

# The plots of this package are listed in __init__.pyi. Each family lists its own.
_own_plot, _, __all__ = lazy_loader.attach_stub(__name__, __file__)
_OF_FAMILIES = added("PLOTS")
__all__ += list(_OF_FAMILIES)


def __getattr__(name: str) -> object:
    return resolve_name(_OF_FAMILIES[name]) if name in _OF_FAMILIES else _own_plot(name)


def __dir__() -> list[str]:
    return __all__

"""Dotted paths that a release listed in its API, and whose modules have since moved.

Programs written against a release must keep working, so these still import.
"""

import sys
from functools import partial
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

# None marks a package that is gone, and only leads to the modules below it.
_MOVED = {
    "book": None,
    "book.batch": "batch.fit_many",
    "book.portfolio": "portfolios.portfolio",
    "errors": "support.errors",
    "evaluation": None,
    "evaluation.assessment": "scoring.assessment",
    "evaluation.backtest": "backtests.backtest",
    "evaluation.comparison": "comparison.result",
    "results.baseline": "families.baseline.fit",
    "results.crash": "families.crash.fit",
    "results.functional": "families.functional.fit",
    "results.long_memory": "families.realized.fit",
    "results.mem": "families.mem.fit",
    "results.semiparametric": "families.semiparametric.fit",
}
_NEW = {f"bayesgarch.{old}": new and f"bayesgarch.{new}" for old, new in _MOVED.items()}


def install() -> None:
    sys.meta_path.insert(0, _Redirect())


def member(package: str, name: str) -> ModuleType:
    """For a package's `__getattr__`: its moved module of that name."""
    if f"{package}.{name}" not in _NEW:
        raise AttributeError(f"module {package!r} has no attribute {name!r}")
    return import_module(f"{package}.{name}")


class _Redirect(MetaPathFinder, Loader):
    def find_spec(self, name: str, path: Any, target: Any = None) -> ModuleSpec | None:
        return ModuleSpec(name, self, is_package=not _NEW[name]) if name in _NEW else None

    def exec_module(self, module: ModuleType) -> None:
        if new := _NEW[module.__name__]:
            sys.modules[module.__name__] = import_module(new)
        else:
            vars(module)["__getattr__"] = partial(member, module.__name__)

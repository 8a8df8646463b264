"""Imports point one way."""

import ast
from pathlib import Path

import bayesgarch

PACKAGE = Path(bayesgarch.__file__).parent
LAYERS = [
    {"data"},
    {"compiler"},
    {"recursion"},
    {"modelling", "laws"},
    {"families"},
    {"inference"},
    {"forecast"},
    {"evaluation"},
    {"results"},
    {"book"},
    {"plot", "report"},
    {"cli"},
]
RANK = {name: rank for rank, names in enumerate(LAYERS) for name in names}
# `model.fit` and `model.simulate` are there for the user's convenience.
SHORTCUTS = {
    ("modelling/model.py", "forecast"),
}


def imported_packages(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import | ast.ImportFrom):
            prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
            names = [(prefix + alias.name).split(".") for alias in node.names]
            yield from (name[1] for name in names if name[0] == "bayesgarch" and name[1:])


def test_no_package_imports_a_later_one():
    upward = {
        (path.relative_to(PACKAGE).as_posix(), imported)
        for path in PACKAGE.glob("*/**/*.py")
        for imported in imported_packages(path)
        if RANK.get(imported, 0) > RANK[path.relative_to(PACKAGE).parts[0]]
    }
    assert upward == SHORTCUTS

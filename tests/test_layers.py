"""Imports point one way, and the generic stages know no family."""

import ast
from functools import cache
from pathlib import Path

import bayesgarch

PACKAGE = Path(bayesgarch.__file__).parent
# A module belongs to the longest of these names that its own starts with. It may import its own
# part, and those of earlier lines.
LAYERS = """
    caches errors interrupts limits numerics plain display registry wording
    destinations progress
    writing
    data
    compiler
    recursion
    modelling.priors
    modelling.parameters
    laws
    modelling
    catalogue
    families
    inference
    forecast
    results.position
    evaluation
    results
    book
    plot
    report
    cli
    __main__
"""
RANK = {part: rank for rank, line in enumerate(LAYERS.splitlines()) for part in line.split()}
# `model.fit`, `model.simulate` and their like are there for the user's convenience.
SHORTCUTS = {
    ("modelling.base", "results"),
    *(("modelling.model", part) for part in ("inference", "forecast", "results")),
}
# What a family adds to a later stage. The registry leads there; no generic module imports a family.
OF_ONE_FAMILY = {
    *("evaluation.baselines", "evaluation.constancy"),
    *("evaluation.by_time", "evaluation.curve_laws", "evaluation.intraday"),
    *("results.crash", "results.functional", "results.semiparametric"),
}


def part_of(module):
    parts = [part for part in RANK if f"{module}.".startswith(f"{part}.")]
    assert parts, f"{module} needs a place in LAYERS"
    return max(parts, key=len)


def imports_in(path):
    """Those inside functions, and those for annotations, count too."""
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import | ast.ImportFrom):
            assert not getattr(node, "level", 0), f"{path} has a relative import"
            prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
            for alias in node.names:
                package, _, name = (prefix + alias.name).partition(".")
                if package == "bayesgarch" and name != "__version__":
                    yield name


@cache
def all_imports():
    """Pairs of a module and a part that it imports. Only the root, the public face, is left out."""
    return {
        (".".join(path.relative_to(PACKAGE).with_suffix("").parts), part_of(imported))
        for path in PACKAGE.rglob("*.py")
        if path != PACKAGE / "__init__.py"
        for imported in imports_in(path)
    }


def test_no_module_imports_a_later_part():
    upward = {
        (module, part)
        for module, part in all_imports()
        if part != part_of(module) and RANK[part] >= RANK[part_of(module)]
    }
    assert upward == SHORTCUTS


def test_only_the_outputs_of_a_family_import_it():
    importing = {module for module, part in all_imports() if part == "families"}
    assert {module for module in importing if part_of(module) != "families"} <= OF_ONE_FAMILY

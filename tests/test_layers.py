"""Imports point one way, they make no circle, and the generic stages know no family."""

import ast
import re
from functools import cache
from graphlib import TopologicalSorter
from pathlib import Path

import bayesgarch
from bayesgarch.modelling.registry import FAMILIES

PACKAGE = Path(bayesgarch.__file__).parent
MODULES = {
    ".".join(path.relative_to(PACKAGE).with_suffix("").parts): path
    for path in PACKAGE.rglob("*.py")
    if path != PACKAGE / "__init__.py"
}
# A module belongs to the longest of these names that its own starts with. It may import its own
# part, and those of earlier lines.
LAYERS = """
    support families.__init__
    data
    engine
    modelling.priors
    modelling.density
    modelling.parameters
    modelling.distributions
    modelling
    modelling.catalogue
    inference
    storage
    checks
    risk
    checks.against_data checks.derived
    results
    evaluate
    batch
    portfolios
    plot
    report
    cli
    families __main__
"""
RANK = {part: rank for rank, line in enumerate(LAYERS.splitlines()) for part in line.split()}


def part_of(module):
    parts = [part for part in RANK if f"{module}.".startswith(f"{part}.")]
    assert parts, f"{module} needs a place in LAYERS"
    return max(parts, key=len)


def imports_in(path):
    """The modules imported. Imports inside functions, and those for annotations, count too."""
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import | ast.ImportFrom):
            assert not getattr(node, "level", 0), f"{path} has a relative import"
            prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
            for alias in node.names:
                package, _, name = (prefix + alias.name).partition(".")
                if package == "bayesgarch" and name != "__version__":
                    holder = name.rpartition(".")[0]
                    places = name, f"{name}.__init__", holder, f"{holder}.__init__"
                    yield next(each for each in places if each in MODULES)


@cache
def all_imports():
    return {(module, each) for module, path in MODULES.items() for each in imports_in(path)}


def test_no_module_imports_a_later_part():
    upward = {
        (module, part_of(imported))
        for module, imported in all_imports()
        if part_of(imported) != part_of(module) and RANK[part_of(imported)] >= RANK[part_of(module)]
    }
    assert upward == set()


def test_there_is_no_circle():
    graph = TopologicalSorter()
    for module, imported in all_imports():
        graph.add(module, imported)
    order = list(graph.static_order())  # raises a CycleError that lists the circle
    assert order.index("modelling.definition") < order.index("results.fit")


def test_no_generic_stage_names_a_family():
    classes = {family.model.partition(":")[2] for family in FAMILIES.values()}
    classes |= {f.fit.partition(":")[2] for f in FAMILIES.values() if ".families." in f.fit}
    for module, path in MODULES.items():
        if part_of(module) != "families":
            text = path.read_text()
            used = {node.id for node in ast.walk(ast.parse(text)) if isinstance(node, ast.Name)}
            assert not used & classes, module
            assert not re.search(
                r"""\.family (==|!=|in) [("]|["'](bayesgarch\.)?families\.\w""", text
            ), module

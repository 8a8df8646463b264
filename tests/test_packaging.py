"""All that is imported is declared, and all that is declared is pinned."""

import ast
import re
import sys
import tomllib
from importlib.metadata import packages_distributions
from pathlib import Path

import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

ROOT = Path(__file__).parents[1]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
EXTRAS = PROJECT["optional-dependencies"]


def requirements(*extras):
    lines = [*PROJECT["dependencies"], *(line for extra in extras for line in EXTRAS[extra])]
    return {canonicalize_name(each.name): each.specifier for each in map(Requirement, lines)}


def imported_in(folder):
    found = set()
    for path in (ROOT / folder).rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import):
                found |= {alias.name.partition(".")[0] for alias in node.names}
            elif isinstance(node, ast.ImportFrom):
                found.add(node.module.partition(".")[0])
    return found - sys.stdlib_module_names - {"bayesgarch", "tests", "benchmarks"}


@pytest.mark.slow
@pytest.mark.parametrize(("folder", "extra"), [("bayesgarch", "dask"), ("tests", "test")])
def test_every_import_is_declared(folder, extra):
    homes, declared = packages_distributions(), requirements(extra)
    undeclared = {
        module
        for module in imported_in(folder)
        if not declared.keys() & map(canonicalize_name, homes.get(module, []))
    }
    assert not undeclared


def test_every_dependency_has_a_lower_bound():
    assert all(">=" in str(bounds) for bounds in requirements("dask").values())


def test_the_constraints_are_plain_pins_within_the_declared_bounds():
    lines = (ROOT / "constraints.txt").read_text().splitlines()
    assert all(re.fullmatch(r"[a-z0-9-]+==[\w.]+", line) for line in lines)
    pinned = dict(line.split("==") for line in lines)
    for name, bounds in requirements(*EXTRAS).items():
        assert pinned[name] in bounds, name

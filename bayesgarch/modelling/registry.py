"""Finds the families. Generic code reaches them only from here, and only when it needs them.

A place is "module:name", which `pkgutil.resolve_name` turns into the object.
"""

from importlib import import_module
from pkgutil import iter_modules

from bayesgarch import families
from bayesgarch.families import Family

_FOLDERS = {
    each.name: import_module(each.name)
    for each in iter_modules(families.__path__, f"{families.__name__}.")
    if each.ispkg
}


def _within(folder: str, place: str) -> str:
    return folder + place if place.startswith(".") else place


# These are the only classes that a recipe can name, so reading one runs no code of its choosing.
FAMILIES = {
    name: Family(*(_within(folder, place) for place in family))
    for folder, package in _FOLDERS.items()
    for name, family in package.FAMILIES.items()
}


def added(kind: str) -> dict[str, str]:
    """By name, the places of what the families list under PLOTS or COMMANDS."""
    return {
        place.partition(":")[2]: _within(folder, place)
        for folder, package in _FOLDERS.items()
        for place in getattr(package, kind, ())
    }

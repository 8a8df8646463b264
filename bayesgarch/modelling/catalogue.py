"""The models that can be named: their recipes, and the families that recipes belong to."""

from bayesgarch.modelling.recipes import (
    FORMAT,
    as_model,
    class_of,
    from_recipe,
    model,
    names,
    read_recipe,
    recipe_path,
    recipe_text,
    to_recipe,
)

__all__ = [
    "FORMAT",
    "as_model",
    "class_of",
    "from_recipe",
    "model",
    "names",
    "read_recipe",
    "recipe_path",
    "recipe_text",
    "to_recipe",
]

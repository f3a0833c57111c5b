"""Recipes by name."""

from typing import Any

from pide_keras.arguments import choice
from pide_keras.grid.settings import Grid
from pide_keras.paper.recipe import Paper
from pide_keras.recipes.base import Recipe
from pide_keras.recipes.fast.recipe import Fast

_RECIPES: dict[str, type[Recipe]] = {"fast": Fast, "paper": Paper}


def as_recipe(recipe: Any) -> Recipe | Grid:
    if isinstance(recipe, Fast | Paper | Grid):
        return recipe
    name = choice("recipe", recipe, [*_RECIPES, Grid.name])
    return Grid() if name == Grid.name else _RECIPES[name]()


def restore_recipe(description: dict[str, Any]) -> Recipe:
    """The recipe that gave this description, but for a user's own network, whose code is not stored."""
    settings = {key: value for key, value in description.items() if key not in ("name", "network")}
    return _RECIPES[description["name"]](**settings)

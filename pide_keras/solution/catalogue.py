"""Recipes by name."""

from typing import Any

from pide_keras.basics.arguments import choice
from pide_keras.fast.settings import Fast
from pide_keras.grid.settings import Grid
from pide_keras.paper.settings import Paper

Recipe = Fast | Paper | Grid
_RECIPES: dict[str, type[Recipe]] = {"fast": Fast, "paper": Paper, "grid": Grid}


def as_recipe(recipe: Any) -> Recipe:
    return recipe if isinstance(recipe, Recipe) else _RECIPES[choice("recipe", recipe, _RECIPES)]()


def restore_recipe(description: dict[str, Any]) -> Recipe:
    """The recipe that gave this description, but for a user's own network, whose code is not stored."""
    settings = {key: value for key, value in description.items() if key not in ("name", "network")}
    return _RECIPES[description["name"]](**settings)

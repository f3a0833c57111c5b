"""Recipes by name."""

from dataclasses import fields
from typing import Any

from pide_keras.arguments import choice
from pide_keras.recipes.base import Context, Regression
from pide_keras.recipes.fast import Fast
from pide_keras.recipes.fast_regression import FastRegression
from pide_keras.recipes.paper import Paper
from pide_keras.recipes.paper_regression import PaperRegression

Recipe = Fast | Paper
_RECIPES = {"fast": Fast, "paper": Paper}


def as_recipe(recipe: Any) -> Recipe:
    return recipe if isinstance(recipe, Recipe) else _RECIPES[choice("recipe", recipe, _RECIPES)]()


def make_regression(recipe: Recipe, context: Context) -> Regression:
    return FastRegression(recipe, context) if isinstance(recipe, Fast) else PaperRegression(recipe, context)


def describe_recipe(recipe: Recipe) -> dict[str, Any]:
    """The settings as plain data. A user's network is described by its layers."""
    settings = {field.name: getattr(recipe, field.name) for field in fields(recipe)}
    if settings.get("network") is not None:
        model = settings["network"]()
        settings["network"] = [
            {
                key: str(value)
                for key, value in layer.get_config().items()
                if key != "name" and not isinstance(value, dict)
            }
            for layer in getattr(model, "layers", [])
        ]
    plain = {key: list(value) if isinstance(value, tuple) else value for key, value in settings.items()}
    return {"name": "paper" if isinstance(recipe, Paper) else "fast"} | plain

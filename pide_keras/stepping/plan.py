"""What a solve is going to do, and what it has done, as plain values."""

from dataclasses import dataclass, replace

import numpy as np

from pide_keras.analysis.facts import Facts, analyse
from pide_keras.backend import require_tensorflow_backend
from pide_keras.equation.problem import Problem
from pide_keras.paths.choice import is_exact
from pide_keras.recipes.base import Fit, Recipe
from pide_keras.stepping.grid import TimeGrid, thinned_grid, time_grid


@dataclass(frozen=True)
class Plan:
    facts: Facts
    recipe: Recipe  # with every default filled in
    grid: TimeGrid
    seed: int

    @property
    def doubt(self) -> str | None:
        """The first reason, known before any training, why this solve cannot be trusted."""
        return next(iter(self.facts.doubts), self.grid.doubt)

    @property
    def is_first_order(self) -> bool:
        return self.grid.rule.order == 1 or self.recipe.scheme == "euler"

    def rougher(self) -> "Plan | None":
        """With a tolerance, a twin with half the steps shows their error, unless they have none."""
        exact = self.grid.rule.order is None and self.recipe.scheme == "bridge" and is_exact(self.facts)
        if self.recipe.tolerance is None or exact:
            return None
        return replace(self, grid=self.grid if self.grid.rule.order is None else thinned_grid(self.grid))


@dataclass(frozen=True)
class Run:
    plan: Plan
    on_grid: list[Fit]  # at each time of the grid, from t=0 upwards
    fits: list[Fit]  # all of them, in the order of their training
    rougher: "Run | None" = None

    def values_at_start(self, x: np.ndarray) -> np.ndarray:
        return self.on_grid[0].network.at(x)


def make_plan(problem: Problem, recipe: Recipe, seed: int, time_steps: int | None, rule: str) -> Plan:
    require_tensorflow_backend()
    recipe.completed(problem)  # a request beyond the recipe's limits is refused before any work
    facts = analyse(problem, shortcuts=recipe.shortcuts, transport=recipe.transport)
    recipe = recipe.adapted(facts)
    return Plan(facts, recipe, time_grid(facts, recipe, time_steps, rule), seed)

"""What a solve is going to do, and what it has done, as plain values."""

from dataclasses import dataclass

from pide_keras.analysis.facts import Facts, analyse
from pide_keras.backend import require_tensorflow_backend
from pide_keras.equation.problem import Problem
from pide_keras.recipes.base import Fit, Recipe
from pide_keras.stepping.grid import TimeGrid, time_grid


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


@dataclass(frozen=True)
class Run:
    plan: Plan
    fits: list[Fit]  # in the order of their training

    @property
    def on_grid(self) -> list[Fit]:
        """The fit at each time of the grid, from t=0 upwards."""
        return self.fits[:: -self.plan.grid.rule.networks]


def make_plan(problem: Problem, recipe: Recipe, seed: int, time_steps: int | None, rule: str) -> Plan:
    require_tensorflow_backend()
    recipe.completed(problem)  # a request beyond the recipe's limits is refused before any work
    facts = analyse(problem, shortcuts=recipe.shortcuts, transport=recipe.transport)
    recipe = recipe.adapted(facts)
    return Plan(facts, recipe, time_grid(facts, recipe, time_steps, rule), seed)

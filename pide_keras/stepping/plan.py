"""What a solve is going to do, and what it has done, as plain values."""

import math
from dataclasses import dataclass, replace

from pide_keras.analysis.facts import Facts
from pide_keras.backend import require_tensorflow_backend
from pide_keras.equation.problem import Problem
from pide_keras.paths.choice import FEWEST_STEPS, is_exact, needed_steps
from pide_keras.preparation.finite import USUAL_CUT_ERROR
from pide_keras.recipes.base import Fit, Recipe
from pide_keras.stepping.answers import Answer
from pide_keras.stepping.grid import TimeGrid, thinned_grid, time_grid
from pide_keras.stepping.policies import PolicySearch
from pide_keras.stepping.preparation import prepare

#: The small jumps of a Lévy measure may take this share of a tolerance.
CUT_SHARE = 0.3


@dataclass(frozen=True)
class Plan:
    facts: Facts
    recipe: Recipe  # with every default filled in
    grid: TimeGrid
    seed: int
    search: PolicySearch | None = None
    measures_steps: bool = False  # whether a twin with fewer steps is to show their error

    @property
    def doubts(self) -> list[str]:
        """The reasons, known before any training, why this solve cannot be trusted."""
        return list(filter(None, [*self.facts.doubts, self.grid.doubt]))

    @property
    def is_first_order(self) -> bool:
        """A held drift counts too: it converges no faster until the steps resolve the layer at the boundary.

        So does any f that meets the thin layer in which a jump of φ is smoothed out.
        """
        if self.grid.rule.order == 1 or self.recipe.scheme == "euler" or self.facts.pushed_at_a_boundary:
            return True
        return self.facts.problem.nonlinearity is not None and self.facts.terminal_jumps

    @property
    def coarsening(self) -> int:
        """How many times longer the twin's steps are. The larger its error, the fewer paths it takes to see that."""
        only_the_scheme_errs = self.grid.rule.order is None and not self.facts.decides
        steps = self.recipe.scheme_steps or needed_steps(self.facts)
        return 4 if only_the_scheme_errs and steps >= FEWEST_STEPS and not self.is_first_order else 2

    def rougher(self) -> "Plan | None":
        """The twin with fewer steps, unless none is wanted or it would show no error."""
        keeps_grid = self.grid.rule.order is None or self.grid.along_paths
        if not self.measures_steps or (keeps_grid and self.recipe.scheme == "bridge" and is_exact(self.facts)):
            return None
        return self if keeps_grid else replace(self, grid=thinned_grid(self.grid))


@dataclass(frozen=True)
class Run:
    plan: Plan
    on_grid: list[Fit]  # at each time of the grid, from t=0 upwards
    fits: list[Fit]  # all of them, in the order of their training
    answer: Answer
    shortfall: float = 0.0  # the sum of the stages'
    rougher: "Run | None" = None


def make_plan(problem: Problem, recipe: Recipe, seed: int, time_steps: int | None, rule: str) -> Plan:
    require_tensorflow_backend()
    recipe.completed(problem)  # a request beyond the recipe's limits is refused before any work
    if problem.horizon == math.inf and time_steps is not None:
        raise ValueError("time_steps is not supported together with horizon=inf, where u does not depend on time.")
    cut_error = USUAL_CUT_ERROR / recipe.resolution**0.5 if recipe.tolerance is None else CUT_SHARE * recipe.tolerance
    prepared = prepare(problem, shortcuts=recipe.shortcuts, transport=recipe.transport, cut_error=cut_error)
    recipe = recipe.adapted(prepared.facts)
    grid = time_grid(prepared, recipe, time_steps, rule)
    # The error of a held drift grows with the layer at the boundary, and no pilot or audit sees how much.
    measures_steps = recipe.tolerance is not None or prepared.facts.pushed_at_a_boundary
    return Plan(prepared.facts, recipe, grid, seed, prepared.search, measures_steps)

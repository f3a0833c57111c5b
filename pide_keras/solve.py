"""`solve`: plan the work, run the backward loop, audit the result, and hand it over."""

import os
import warnings
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import keras

from pide_keras.arguments import choice, integer, seed_value
from pide_keras.equation.problem import Problem
from pide_keras.errors import ConvergenceWarning, StorageError
from pide_keras.recipes.base import Recipe
from pide_keras.recipes.catalogue import as_recipe
from pide_keras.recipes.listeners import usable_callbacks
from pide_keras.solution.checkpoints import open_checkpoints
from pide_keras.solution.network_files import why_not_storable
from pide_keras.solution.report import Report
from pide_keras.solution.solution import Solution, from_report
from pide_keras.stepping.grid import MAX_TIME_STEPS, halved
from pide_keras.stepping.loop import execute
from pide_keras.stepping.plan import Plan, Run, make_plan
from pide_keras.stepping.rules import RULES
from pide_keras.verification.audit import Audit, audit
from pide_keras.verification.diagnosis import diagnose

#: Without shortcuts every jump is drawn on its own. With more on a path, a repeat would take hours.
MOST_JUMPS_TO_REPEAT = 1_000
REPEAT_FOLDER = "without-shortcuts"


def solve(
    problem: Problem,
    recipe: str | Recipe = "fast",
    *,
    seed: int = 0,
    time_steps: int | None = None,
    rule: str = "midpoint",
    checkpoints: str | os.PathLike[str] | None = None,
    callbacks: Sequence[keras.callbacks.Callback] = (),
    progress: bool = True,
) -> Solution:
    """Solve `problem` on its region, and audit the answer with an independent simulation.

    Args:
        recipe: "fast", "paper", or a `Fast` or `Paper` with settings of your own.
        seed: the same seed gives the same solution.
        time_steps: the intervals of the time grid, to which the problem's breaks are added. A semilinear problem
            has 10 or more by default. A linear one is solved at t=0 alone, unless you give a number.
        rule: "midpoint" or "endpoint", for the integral of the nonlinearity.
        checkpoints: a folder that keeps every finished network. The same call continues from them.
        callbacks: Keras callbacks, run for each network.
        progress: whether to show a progress bar on standard error.

    Raises:
        DivergenceError: if labels or values become NaN or implausibly large.
        StorageError: if `checkpoints` holds work from another problem or other settings.
    """
    if not isinstance(problem, Problem):
        raise ValueError(f"problem must be a Problem, got {problem!r:.80}.")
    if time_steps is not None:
        time_steps = integer("time_steps", time_steps, 1, MAX_TIME_STEPS)
    recipe, seed, rule = as_recipe(recipe), seed_value(seed), choice("rule", rule, RULES)
    callbacks = usable_callbacks(callbacks, has_learning_rate=recipe.has_learning_rate)
    _try_storing_users_network(recipe, problem, needed=checkpoints is not None)

    def attempt(plan: Plan, folder: str | os.PathLike[str] | None) -> tuple[Run, Audit, str | None]:
        store = None
        if folder is not None:
            plan, store = open_checkpoints(folder, plan, recipe, time_steps)
        run = execute(plan, store, callbacks, progress)
        networks = [fit.network for fit in run.on_grid]
        result = audit(plan.facts, plan.grid.times, networks, seed)
        return run, result, diagnose(run, result)

    plan = make_plan(problem, recipe, seed, time_steps, rule)
    run, result, warning = attempt(plan, checkpoints)
    chosen = _coarse_choices(plan, recipe, time_steps)
    can_repeat = recipe.shortcuts and plan.facts.expected_jumps <= MOST_JUMPS_TO_REPEAT
    if result.outcome == "failed" and not warning and not chosen and can_repeat:
        cautious = make_plan(problem, replace(recipe, shortcuts=False), seed, time_steps, rule)  # type: ignore[type-var]
        if cautious.grid.rule.order is not None and len(cautious.grid.times) <= MAX_TIME_STEPS // 2:
            cautious = replace(cautious, grid=halved(cautious.grid))
        run, result, warning = attempt(cautious, checkpoints and Path(checkpoints, REPEAT_FOLDER))
        if result.outcome == "passed":
            result = replace(result, outcome="passed without shortcuts")
        elif result.outcome == "inconclusive":
            warning = warning or "The solve failed its audit, and its repeat without shortcuts could not be audited."
    if result.outcome == "failed" and not warning:
        warning = _failed_audit(run, result, chosen)

    if warning:
        warnings.warn(warning, ConvergenceWarning, stacklevel=2)
    return from_report(Report(run, result, warning))


def _try_storing_users_network(recipe: Recipe, problem: Problem, *, needed: bool) -> None:
    network = recipe.users_network(problem)
    reason = None if network is None else why_not_storable(network)
    if reason and needed:
        raise StorageError(reason)
    if reason:
        warnings.warn(f"{reason} It is trained all the same, but Solution.save will fail.", stacklevel=3)


def _coarse_choices(plan: Plan, recipe: Recipe, time_steps: int | None) -> list[str]:
    """Remedies for the steps that the user has fixed. Those explain a failed audit better than any shortcut."""
    order = plan.grid.rule.order
    remedies = {
        "raise time_steps": time_steps is not None and order is not None,
        'use rule="midpoint"': order == 1,
        "raise scheme_steps": recipe.scheme_steps is not None,
        'use scheme="bridge"': recipe.scheme == "euler",
    }
    return [remedy for remedy, applies in remedies.items() if applies]


def _failed_audit(run: Run, result: Audit, remedies: list[str]) -> str:
    advice = " or ".join(remedies).capitalize() + "."
    if not remedies:
        advice = (
            f"The value may rest on paths that are too rare, or on steps that are too long; raise "
            f"{run.plan.recipe.dial} in the recipe, and compare."
        )
    error = max(result.proven_error, abs(result.gap or 0))
    return (
        f"The solve failed its audit: a plain simulation differs from it by about {error:.2g}, where u is about "
        f"{run.on_grid[0].size:.2g}. {advice}"
    )

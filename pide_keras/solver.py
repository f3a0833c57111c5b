"""`solve`: check the request, run the backward loop, and assemble the solution."""

import os
import warnings
from collections.abc import Sequence

import keras
from threadpoolctl import threadpool_limits

from pide_keras.analysis.facts import Structure
from pide_keras.arguments import choice, seed_value
from pide_keras.equation.problem import Problem
from pide_keras.errors import ConvergenceWarning
from pide_keras.kernels import with_xla_fallback
from pide_keras.labels.training_sets import TrainingSets
from pide_keras.progress import Progress
from pide_keras.recipes.base import Context, Fit
from pide_keras.recipes.catalogue import Recipe, as_recipe, describe_recipe, make_regression
from pide_keras.solution.assembly import assemble
from pide_keras.solution.checkpoints import Checkpoints
from pide_keras.solution.fingerprint import fingerprint
from pide_keras.solution.solution import Solution
from pide_keras.splitting import RULES, run_backwards, time_grid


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
    """Solve `problem` on its region.

    Args:
        recipe: "fast", "paper", or a `Fast` or `Paper` with settings of your own.
        seed: the same seed gives the same solution.
        time_steps: the intervals of the time grid. A semilinear problem has 10 or more by default. A
            linear one is solved at t=0 alone, unless you give a number: then on all of [0, T].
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
    if not all(isinstance(callback, keras.callbacks.Callback) for callback in callbacks):
        raise ValueError("callbacks must be a list of keras.callbacks.Callback objects.")
    recipe, seed = as_recipe(recipe).completed(problem), seed_value(seed)
    structure = Structure(problem, shortcuts=recipe.shortcuts, pushed=recipe.transports(problem))
    grid = time_grid(structure, recipe, time_steps, choice("rule", rule, RULES))
    time_steps = None if grid.hidden else grid.steps
    settings = {"recipe": describe_recipe(recipe), "seed": seed, "time_steps": time_steps, "rule": grid.rule}
    store = None
    if checkpoints is not None:
        store = Checkpoints(checkpoints, settings | {"problem": fingerprint(problem)})

    sets = TrainingSets(structure, recipe.margin, seed)
    listeners = keras.callbacks.CallbackList(list(callbacks)) if callbacks else None

    def fit_all(xla: bool) -> list[Fit]:
        context = Context(structure, sets, seed, grid.networks, listeners, bar.advance, xla)
        return run_backwards(make_regression(recipe, context), context, grid, store, bar)

    # With one BLAS thread, the result does not depend on how many the machine or a cluster's worker has.
    with threadpool_limits(1, "blas"), Progress(grid.networks, progress) as bar:
        fits = with_xla_fallback(fit_all)
    solution = assemble(problem, grid, fits, settings)
    if not solution.converged:
        warnings.warn(solution.report["warning"], ConvergenceWarning, stacklevel=2)
    return solution

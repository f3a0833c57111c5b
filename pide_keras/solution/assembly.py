"""From the fits of a backward loop to a solution and its report."""

import math
from typing import Any

from pide_keras.equation.problem import Problem
from pide_keras.equation.sets import Box
from pide_keras.recipes.base import Fit
from pide_keras.solution.checkpoints import describe_fit
from pide_keras.solution.solution import Solution
from pide_keras.splitting import TimeGrid

_TOLERATED_ERROR = 0.01


def assemble(problem: Problem, grid: TimeGrid, fits: list[Fit], settings: dict[str, Any]) -> Solution:
    on_grid = fits[:: -2 if grid.rule == "midpoint" else -1]
    simulated = fits[1:] or fits
    report = settings | {
        "seconds": sum(fit.seconds for fit in fits),
        "paths": sum(fit.paths for fit in simulated),
        "escaped": max(fit.escaped for fit in simulated),
        "guarded": sum(fit.guarded for fit in simulated) / len(simulated),
        "warning": _warning(on_grid, grid, settings["recipe"]["name"]),
        "fits": [describe_fit(fit) for fit in fits],
    }
    kept = on_grid[:1] if grid.hidden else on_grid
    return Solution(
        [fit.network for fit in kept],
        [fit.time for fit in kept],
        horizon=problem.horizon,
        grading=grid.grading,
        region=problem.region,
        domain=problem.domain,
        training_sets=[Box(fit.lower, fit.upper) for fit in kept],
        report=report,
    )


def _warning(on_grid: list[Fit], grid: TimeGrid, recipe: str) -> str | None:
    """Noise adds up over the steps. Misfit at later times is mostly smoothed away, so only t=0's counts."""
    first = on_grid[0]
    error = math.hypot(first.misfit, *(fit.noise for fit in on_grid))
    if error > _TOLERATED_ERROR * first.size:
        return (
            f"The solve did not converge: the fit is off by about {error:.2g}, where u is about {first.size:.2g}. "
            f"Raise {'steps' if recipe == 'paper' else 'effort'} in the recipe."
        )
    if grid.rule is not None and len(on_grid) > 3 and first.size > 2 * max(fit.size for fit in on_grid[1:]):
        return "The solve did not converge: u more than doubles in the last time step. Raise time_steps."
    return None

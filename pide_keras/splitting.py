"""Deep splitting: a backward loop over one regression. The linear solver is its case of one step."""

import math
import time
from dataclasses import dataclass, replace

import numpy as np
import tensorflow as tf

from pide_keras.analysis.facts import Structure
from pide_keras.analysis.kinks import has_kink
from pide_keras.arguments import integer
from pide_keras.divergence import stop_runaway, stop_spike
from pide_keras.kernels import value_and_gradient
from pide_keras.labels.step import Step
from pide_keras.progress import Progress
from pide_keras.recipes.base import Context, Fit, Regression
from pide_keras.recipes.budget import stages_pay
from pide_keras.recipes.catalogue import Recipe
from pide_keras.recipes.fast import Fast
from pide_keras.solution.checkpoints import Checkpoints

RULES = ("midpoint", "endpoint")
MAX_TIME_STEPS = 1_000
_DEFAULT_TIME_STEPS = 10
_STAGES = 4
_PROBES = 4_096


@dataclass(frozen=True)
class TimeGrid:
    """t_n = T (1 - (1 - n / steps)^grading). Without `steps`, only t=0 is solved for."""

    horizon: float
    steps: int | None
    rule: str | None  # None for a linear problem
    grading: int = 1
    hidden: bool = False  # whether the later times are only a means to u at t=0

    @property
    def times(self) -> list[float]:
        if self.steps is None:
            return [0.0]
        return [self.horizon * (1 - (1 - n / self.steps) ** self.grading) for n in range(self.steps + 1)]

    @property
    def networks(self) -> int:
        return 1 if self.steps is None else 1 + self.steps * (2 if self.rule == "midpoint" else 1)


def time_grid(structure: Structure, recipe: Recipe, steps: int | None, rule: str) -> TimeGrid:
    problem = structure.dynamics.problem
    if steps is not None:
        steps = integer("time_steps", steps, 1, MAX_TIME_STEPS)
    if problem.nonlinearity is None:
        # A kink smooths out like the root of the time left, and this grid is even in that root.
        hidden = steps is None and isinstance(recipe, Fast) and stages_pay(recipe, structure)
        return TimeGrid(problem.horizon, _STAGES if hidden else steps, None, grading=2, hidden=hidden)
    refinement = recipe.effort**0.5 if isinstance(recipe, Fast) else 1
    return TimeGrid(problem.horizon, steps or math.ceil(_default_steps(structure) * refinement), rule)


def _default_steps(structure: Structure) -> int:
    """Ten, or more where f changes u quickly, so that |∂f/∂u| Δt stays below a tenth."""
    dynamics, pilot = structure.dynamics, structure.pilot
    f, horizon = dynamics.problem.nonlinearity, dynamics.problem.horizon
    assert f is not None
    u, grad = value_and_gradient(dynamics.terminal, pilot.states)
    slope = value_and_gradient(lambda u: f(pilot.times, tf.transpose(pilot.states), u, tf.transpose(grad)), u)[1]
    rate = np.quantile(np.abs(np.nan_to_num(np.asarray(slope, np.float64), posinf=0, neginf=0)), 0.9)
    return int(np.clip(math.ceil(10 * horizon * rate - 1e-3), _DEFAULT_TIME_STEPS, 100))


def run_backwards(
    regression: Regression, context: Context, grid: TimeGrid, store: Checkpoints | None, bar: Progress
) -> list[Fit]:
    """All fits in the order of their training, from the horizon to t=0."""
    fits: list[Fit] = []

    def fit(start: float, end: float, later: Fit | None, use_later: bool, middle: Fit | None = None) -> Fit:
        networks = later.network if later and use_later else None, middle.network if middle else None
        step = Step(len(fits), start, end, *networks, auxiliary=start not in grid.times)
        bar.begin(step.index, start)
        done = store.get(step.index) if store else None
        if done is None:
            began = time.perf_counter()
            done = regression.fit(step, fits[-1] if fits else None, later)
            done = replace(done, seconds=time.perf_counter() - began)
            if store:
                store.put(step.index, done)
        bar.advance(1.0)
        fits.append(done)
        return done

    horizon = grid.horizon
    if grid.steps is None:
        fit(0.0, horizon, None, False)
        return fits
    on_grid = [fit(horizon, horizon, None, False)]
    region, reached = (context.sets.points(t, _PROBES) for t in (0.0, horizon))
    # The paper's footnote: f sees a network in place of a terminal condition that has no gradient.
    kinked = grid.rule is not None and has_kink(context.structure.dynamics, reached)
    for start, end in reversed(list(zip(grid.times, grid.times[1:], strict=False))):
        later, use_later = on_grid[-1], kinked or end < horizon
        middle = fit((start + end) / 2, end, later, use_later) if grid.rule == "midpoint" else None
        on_grid.append(fit(start, end, later, use_later, middle))
        if grid.rule is not None and len(on_grid) > 3:
            stop_runaway(*on_grid[-3:])
            stop_spike(later, on_grid[-1], region, reached)
    return fits

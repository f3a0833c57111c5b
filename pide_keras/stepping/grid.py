"""The times at which networks are fitted."""

import math
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
import tensorflow as tf

from pide_keras.analysis.facts import Facts
from pide_keras.analysis.scales import FEWEST_DEFAULT_STEPS
from pide_keras.analysis.timeline import thinned
from pide_keras.equation.decisions import SAME_DATE
from pide_keras.recipes.base import Recipe
from pide_keras.stepping.control import PolicyIteration
from pide_keras.stepping.preparation import Prepared
from pide_keras.stepping.rules import RULES, Linear, LinearToHorizon, StepRule
from pide_keras.stepping.small_correction import allows_one_rough_step, is_small_correction
from pide_keras.stepping.stopping import American, Bermudan

MAX_TIME_STEPS = 1_000
#: The most steps that accuracy alone may ask for.
MOST_STEPS_FOR_ACCURACY = 100
#: Bounds on |∂f/∂u| Δt. The midpoint rule errs by a sixth of its square, and is unstable from 2 on.
ACCURATE_STIFFNESS, STABLE_STIFFNESS = 0.1, 1.0
#: An f that depends on t is usually a table or a season, whose effect users can check to four digits.
TABULATED_STIFFNESS = 0.025
#: The same bound on |∂b/∂x| Δt for the explicit rules. The HJB equation with several targets then errs by 1e-3.
ACCURATE_STEEPNESS = 0.125
#: Under a steep f, each time step is this share longer than the one after it.
STEEP_GROWTH = 0.2
#: Time steps of a control or an American right: at least, and for each time scale of the discount or the dynamics.
DECISION_STEPS, DECISIONS_IN_A_TIME_SCALE = 16, 8
FEWEST_DATES = 8
#: The fewest that have a twin with half as many. See `small_correction.py` for when they are enough.
SMALL_CORRECTION_STEPS = 2
#: A time step may span this many of the paths' cuts: it only has to follow u, which is smoother than they are.
CUTS_IN_A_STEP = 3
#: A time of the even grid gives way to a break that is within this share of a step.
NEAR_A_BREAK = 0.25


@dataclass(frozen=True)
class TimeGrid:
    """The times from 0 upwards, and the rule that steps from each to the one before."""

    times: tuple[float, ...]
    rule: StepRule
    steps: int | None  # of the even grid, before breaks and cuts are added; None if only t=0 is wanted
    grading: int = 1  # the even grid is t_n = T (1 - (1 - n / steps)^grading)
    breaks: tuple[float, ...] = ()  # the times at which u may have a kink in t
    doubt: str | None = None
    along_paths: bool = False  # whether its one step may take f from a rough network, fitted along a few paths

    @property
    def networks(self) -> int:
        return 1 + (len(self.times) - 1) * self.rule.networks


def time_grid(prepared: Prepared, recipe: Recipe, steps: int | None, rule: str) -> TimeGrid:
    facts, stopping = prepared.facts, prepared.facts.problem.stopping
    if prepared.search is not None:
        return _decision_grid(facts, recipe, steps, PolicyIteration(prepared.search))
    if stopping is not None:
        return _decision_grid(facts, recipe, steps, American()) if stopping.times is None else _dates_grid(facts, steps)
    if facts.problem.nonlinearity is not None:
        return _semilinear_grid(facts, recipe, steps, RULES[rule])
    if steps is not None:
        return _follow_timeline(linear_grid(facts, steps), facts)
    return replace(linear_grid(facts, recipe.stages(facts)), steps=None)


def _decision_grid(facts: Facts, recipe: Recipe, steps: int | None, rule: StepRule) -> TimeGrid:
    """The best action changes fastest near the horizon if the terminal value there differs from the boundary's."""
    horizon, discount = facts.problem.horizon, facts.dynamics.discount
    interest = horizon * float(np.abs(facts.pilot.by_step(discount)).mean()) if discount else 0.0
    wanted = np.clip(DECISIONS_IN_A_TIME_SCALE * max(interest, facts.time_scales), DECISION_STEPS, 4 * DECISION_STEPS)
    grading = 2 if facts.dynamics.faces and not facts.problem.stopping else 1
    steps = steps or math.ceil(grading * wanted * recipe.resolution**0.5)  # grading doubles the longest step
    return _follow_timeline(TimeGrid(even_times(horizon, steps, grading), rule, steps, grading), facts)


def _dates_grid(facts: Facts, steps: int | None) -> TimeGrid:
    """Every date, and times between those that are far apart, so that the solution can interpolate."""
    assert facts.problem.stopping is not None
    horizon, dates = facts.problem.horizon, np.array(facts.problem.stopping.times)
    dates = dates[(dates > SAME_DATE * horizon) & (dates < (1 - SAME_DATE) * horizon)]
    times = [0.0]
    for start, end in pairwise([0.0, *dates, horizon]):
        parts = max(_whole((end - start) / horizon * (steps or FEWEST_DATES)), 1)
        times += np.linspace(start, end, parts + 1)[1:].tolist()
    return TimeGrid(tuple(times), Bermudan(), len(times) - 1, breaks=tuple(dates.tolist()))


def linear_grid(facts: Facts, steps: int | None) -> TimeGrid:
    """A kink smooths out like the root of the time that is left, and this grid is even in that root."""
    horizon = facts.problem.horizon
    rule = LinearToHorizon(horizon) if facts.weighted else Linear()
    grading = 1 if facts.fading else 2
    return TimeGrid(even_times(horizon, steps, grading) if steps else (0.0,), rule, steps, grading)


def even_times(horizon: float, steps: int, grading: int = 1) -> tuple[float, ...]:
    return tuple(horizon * (1 - (1 - n / steps) ** grading) for n in range(steps + 1))


def _semilinear_grid(facts: Facts, recipe: Recipe, steps: int | None, rule: StepRule) -> TimeGrid:
    if steps is not None:
        return _follow_timeline(TimeGrid(_spaced(facts, steps), rule, steps), facts)
    time_scales = facts.problem.horizon * facts.stiffness(facts.pilot.times)
    refinement, stable = recipe.resolution**0.5, _whole(time_scales / STABLE_STIFFNESS)
    wanted = refinement * _accurate_steps(facts, time_scales)
    if recipe.tolerance is not None:
        small = rule.order == 2 and time_scales < ACCURATE_STIFFNESS and is_small_correction(facts, recipe.tolerance)
        if small and allows_one_rough_step(facts, recipe.tolerance):
            return TimeGrid(even_times(facts.problem.horizon, 1), rule, 1, along_paths=True)
        wanted = _first_steps(facts, SMALL_CORRECTION_STEPS if small else wanted)
    # Where φ meets other boundary values, ∇u is unbounded at the horizon, and even steps are of first order only.
    grading = 2 if facts.pushed_at_a_boundary else 1
    steps = min(grading * max(math.ceil(wanted), stable), MAX_TIME_STEPS)
    grid = _follow_timeline(TimeGrid(_spaced(facts, steps, grading), rule, steps, grading), facts)
    if stable > MAX_TIME_STEPS:
        doubt = (
            f"f is stiff: it needs about {stable:,} time steps, and the limit is {MAX_TIME_STEPS:,}. "
            "Move the part of f that is linear in u into discount, or shorten the horizon."
        )
        return replace(grid, doubt=doubt)
    return _follow_stiffness(grid, facts, refinement) if facts.dependences.nonlinearity.time else grid


def _accurate_steps(facts: Facts, time_scales: float) -> float:
    """At default settings. `time_scales` is |∂f/∂u| T."""
    accurate = float(np.clip(_whole(time_scales / ACCURATE_STIFFNESS), FEWEST_DEFAULT_STEPS, MOST_STEPS_FOR_ACCURACY))
    if facts.steep:
        return max(accurate, math.log1p(facts.steepness) / STEEP_GROWTH)
    return accurate if facts.pushed else max(accurate, _whole(facts.steepness / ACCURATE_STEEPNESS))


def _first_steps(facts: Facts, usual: float) -> int:
    """Of a solve with a tolerance. With an even number, every step of the twin is twice as long."""
    steps = 2 * round(usual / 2)
    # Graded steps would leave a layer at a jump of φ that is too thin for the networks.
    return 2 * steps if not facts.pushed_at_a_boundary and facts.terminal_jumps else steps


def _spaced(facts: Facts, steps: int, grading: int = 1) -> tuple[float, ...]:
    """A steep f flattens φ within 1 / steepness of the horizon, and then ever more slowly. So do the steps."""
    horizon = facts.problem.horizon
    if not facts.steep:
        return even_times(horizon, steps, grading)
    left = np.expm1(np.linspace(1, 0, steps + 1) ** grading * math.log1p(facts.steepness)) / facts.steepness
    return (0.0, *(horizon * (1 - left[1:])).tolist())


def _whole(count: float) -> int:
    """Rounded up, unless it is a whole number but for rounding."""
    return math.ceil(count - 1e-3)


def _follow_timeline(grid: TimeGrid, facts: Facts) -> TimeGrid:
    """Put a time on every break, and divide the steps in which a function changes much."""
    timeline, even = facts.timeline, np.array(grid.times)
    breaks = thinned(timeline.breaks, MAX_TIME_STEPS // 2)
    gaps = np.abs(even[1:-1, None] - breaks).min(axis=1, initial=np.inf)
    kept = even[1:-1][gaps > NEAR_A_BREAK * np.diff(even)[1:]]
    times = [0.0]
    for start, end in pairwise([0.0, *np.union1d(kept, breaks), even[-1]]):
        within = [cuts[(cuts > start) & (cuts < end)] for cuts in (timeline.cuts, timeline.nonlinearity_cuts)]
        marks = [start, *max(within, key=len), end]
        parts = math.ceil((len(marks) - 1) / CUTS_IN_A_STEP)
        times += np.quantile(marks, np.arange(1, parts + 1) / parts).tolist()
    if len(breaks) == len(timeline.breaks) and len(times) <= len(even) + MAX_TIME_STEPS:
        return replace(grid, times=tuple(times), breaks=tuple(breaks.tolist()))
    doubt = (
        f"A function changes too often in time for {MAX_TIME_STEPS:,} time steps to follow it. "
        "Replace its fastest changes by their average, or shorten the horizon."
    )
    return replace(grid, doubt=doubt)


def _follow_stiffness(grid: TimeGrid, facts: Facts, refinement: float) -> TimeGrid:
    """Divide each step by how fast f changes u at that time."""
    steps = list(pairwise(grid.times))
    middles = [tf.zeros_like(facts.pilot.times) + (start + end) / 2 for start, end in steps]
    scales = np.diff(grid.times) * [facts.stiffness(t) for t in middles]
    allowed = max(TABULATED_STIFFNESS, scales.sum() / MOST_STEPS_FOR_ACCURACY) / refinement
    times = [0.0]
    for (start, end), scale in zip(steps, scales, strict=True):
        times += np.linspace(start, end, max(_whole(scale / allowed), 1) + 1)[1:].tolist()
    return replace(grid, times=tuple(times))


def divided(grid: TimeGrid, parts: int) -> TimeGrid:
    """The grid with every step cut into equal parts."""
    cuts = [start + (end - start) * n / parts for start, end in pairwise(grid.times) for n in range(1, parts)]
    return replace(grid, times=tuple(sorted([*grid.times, *cuts])), steps=grid.steps and parts * grid.steps)


def with_usual_steps(grid: TimeGrid, facts: Facts) -> TimeGrid:
    """In place of a grid `along_paths`: the one that any other small correction would start with."""
    return replace(divided(grid, _first_steps(facts, SMALL_CORRECTION_STEPS)), along_paths=False)


def thinned_grid(grid: TimeGrid) -> TimeGrid:
    """The grid without every second time, but with its ends and its breaks."""
    return replace(grid, times=tuple(sorted({0.0, *grid.times[::-2], *grid.breaks})))

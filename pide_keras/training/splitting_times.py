"""The time grid of a problem with a nonlinearity."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import tensorflow as tf

from pide_keras.analysis.facts import Facts
from pide_keras.analysis.scales import FEWEST_DEFAULT_STEPS
from pide_keras.training.times import MAX_TIME_STEPS, TimeGrid, along_timeline, whole

#: The most steps that accuracy alone may ask for.
MOST_STEPS_FOR_ACCURACY = 100
#: Bounds on |∂f/∂u| Δt. The midpoint rule errs by a sixth of its square, and is unstable from 2 on.
ACCURATE_STIFFNESS, STABLE_STIFFNESS = 0.1, 1.0
#: An f that depends on t is usually a table or a season, whose effect users can check to four digits.
TABULATED_STIFFNESS = 0.025


def accurate_steps(facts: Facts) -> int:
    """At default settings, as far as ∂f/∂u decides."""
    steps = whole(_time_scales(facts) / ACCURATE_STIFFNESS)
    return int(np.clip(steps, FEWEST_DEFAULT_STEPS, MOST_STEPS_FOR_ACCURACY))


def stable_steps(facts: Facts) -> int:
    return whole(_time_scales(facts) / STABLE_STIFFNESS)


def _time_scales(facts: Facts) -> float:
    """|∂f/∂u| T."""
    return facts.problem.horizon * facts.measured.stiffness(facts.measured.pilot.times)


def following_f(grid: TimeGrid, facts: Facts, refinement: float = 1.0) -> TimeGrid:
    """A default grid with the further times that the problem's functions of time ask for."""
    grid, stable = along_timeline(grid, facts.measured.timeline), stable_steps(facts)
    if stable > MAX_TIME_STEPS:
        doubt = (
            f"f is stiff: it needs about {stable:,} time steps, and the limit is {MAX_TIME_STEPS:,}. "
            "Move the part of f that is linear in u into discount, or shorten the horizon."
        )
        return replace(grid, doubt=doubt)
    return _follow_stiffness(grid, facts, refinement) if facts.proved.dependences.nonlinearity.time else grid


def _follow_stiffness(grid: TimeGrid, facts: Facts, refinement: float) -> TimeGrid:
    """Divide each step by how fast f changes u at that time."""
    steps = list(pairwise(grid.times))
    middles = [tf.zeros_like(facts.measured.pilot.times) + (start + end) / 2 for start, end in steps]
    scales = np.diff(grid.times) * [facts.measured.stiffness(t) for t in middles]
    allowed = max(TABULATED_STIFFNESS, scales.sum() / MOST_STEPS_FOR_ACCURACY) / refinement
    times = [0.0]
    for (start, end), scale in zip(steps, scales, strict=True):
        times += np.linspace(start, end, max(whole(scale / allowed), 1) + 1)[1:].tolist()
    return replace(grid, times=tuple(times))

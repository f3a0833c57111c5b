"""Continue from checkpoints of format version 1.

Those recognise their problem by digests of its functions on certain paths and far beyond them, so this file must
keep drawing exactly those paths. They also have an even time grid, and the scheme that was the default then.
"""

from dataclasses import replace
from typing import Any

import numpy as np
import tensorflow as tf

from pide_keras.dynamics.coefficients import Dynamics, apply_volatility
from pide_keras.equation.problem import Problem
from pide_keras.equation.sampling import spread_points
from pide_keras.equation.sets import describe
from pide_keras.randomness.laws import SizeLaw
from pide_keras.solution.fingerprint import digest, stated_law
from pide_keras.training.plan import Plan
from pide_keras.training.times import TimeGrid, even_times, linear_grid

STEPS, PATHS, STAGES = 16, 256, 4


def plan_as_stored(plan: Plan, recipe: Any, time_steps: int | None, first_fit_time: float | None) -> Plan:
    """The plan that version 1 made from the user's `recipe`, with `time_steps` as given or as it chose them."""
    problem = plan.facts.problem
    if problem.nonlinearity is not None:
        steps = time_steps or 1
        grid = TimeGrid(even_times(problem.horizon, steps), steps, has_error=True)
    elif time_steps is not None:
        grid = linear_grid(problem.horizon, time_steps)
    elif first_fit_time is None:
        grid = plan.grid
    else:
        grid = replace(linear_grid(problem.horizon, STAGES if first_fit_time else None), steps=None)
    return replace(plan, recipe=recipe.completed(problem), grid=grid)


def fingerprint(problem: Problem) -> dict[str, Any]:
    dynamics, rng = Dynamics(problem, latest=np.inf), np.random.default_rng(0)
    ringing = [jumps for jumps in problem.process.jumps if callable(jumps.intensity) or np.any(jumps.intensity)]
    sizes = [
        SizeLaw(stated_law(jumps), clock.law.components, dynamics.dtype).draw((STEPS + 1) * PATHS, (1, index))
        for index, (jumps, clock) in enumerate(zip(ringing, dynamics.clocks, strict=True))
    ]
    t = tf.constant(np.repeat(np.arange(STEPS + 1) * (problem.horizon / STEPS), PATHS), dynamics.dtype)
    x = _paths(dynamics, sizes)

    def scattered(like: tf.Tensor) -> tf.Tensor:
        return tf.constant(rng.normal(size=like.shape) * 10 ** rng.uniform(-3, 2, like.shape), like.dtype)

    far = x + scattered(x)
    parts = {
        "paths": [x],
        "drift": [dynamics.drift(t, x)],
        "volatility": [dynamics.volatility(t, x)],
        "jumps": [
            value
            for clock, z in zip(dynamics.clocks, sizes, strict=True)
            for value in (clock.intensity(t, x), z, clock.effect(t, x, z))
        ],
        "terminal": [dynamics.terminal(x), dynamics.terminal(far)],
        "boundary": [dynamics.boundary.value(t, far)],
        "discount": [dynamics.discount(t, x)] if dynamics.discount else [],
        "source": [dynamics.source(t, x)] if dynamics.source else [],
    }
    arguments = t, tf.transpose(x), scattered(t), tf.transpose(scattered(x))
    for name in ("nonlinearity", "guard"):
        parts[name] = [getattr(problem, name)(*arguments)] if getattr(problem, name) else []
    return {name: digest(values) for name, values in parts.items()} | {
        "horizon": problem.horizon,
        "region": describe(problem.region),
        "domain": problem.domain and describe(problem.domain),
    }


def _paths(dynamics: Dynamics, sizes: list[tf.Tensor]) -> tf.Tensor:
    problem, dtype, rng = dynamics.problem, dynamics.dtype, np.random.default_rng(0)
    step = problem.horizon / STEPS
    states = [tf.constant(spread_points(problem.region, PATHS, rng).T, dtype)]
    for n in range(STEPS):
        t, x = tf.fill([PATHS], tf.constant(n * step, dtype)), states[-1]
        volatility = dynamics.volatility(t, x)
        increment = tf.constant(rng.normal(0, step**0.5, (volatility.shape[-2], PATHS)), dtype)
        moved = np.array(x + step * dynamics.drift(t, x) + apply_volatility(volatility, increment))
        for clock, z in zip(dynamics.clocks, sizes, strict=True):
            counts = rng.poisson(np.clip(np.nan_to_num(step * np.asarray(clock.rates(t, x))), 0, 1e12))
            one = np.asarray(clock.effect(t, x, z[:, n * PATHS : (n + 1) * PATHS]))
            moved += np.sqrt(counts) * one + (counts - np.sqrt(counts)) * one.mean(axis=1, keepdims=True)
        usable = (np.abs(moved) < 1e15).all(axis=0)
        usable &= np.asarray(dynamics.boundary.lives(tf.constant(moved)))
        states.append(tf.where(usable, moved, x))
    return tf.concat(states, axis=1)

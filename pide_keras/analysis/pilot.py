"""A rough look at where the process goes, before any scheme is chosen or compiled."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import tensorflow as tf

from pide_keras.dynamics.coefficients import Dynamics, apply_volatility
from pide_keras.equation.sampling import spread_points

STEPS = 16
_PATHS = 256


@dataclass(frozen=True)
class Pilot:
    """States of a few crude Euler paths, in order of time and then of path. None is outside the domain."""

    times: tf.Tensor  # [batch]
    states: tf.Tensor  # [dim, batch]
    sizes: list[tf.Tensor]  # for each clock, [components, batch]

    def by_step(self, function: Callable[..., tf.Tensor]) -> np.ndarray:
        """A function of (t, x) as [values, STEPS + 1, paths]."""
        return np.asarray(function(self.times, self.states), np.float64).reshape(-1, STEPS + 1, _PATHS)


def run_pilot(dynamics: Dynamics, starts: np.ndarray | None = None) -> Pilot:
    """Paths from the region, and from the rows of `starts` if given."""
    problem, dtype = dynamics.problem, dynamics.dtype
    rng = np.random.default_rng(0)
    step = problem.horizon / STEPS
    batch = (STEPS + 1) * _PATHS
    sizes = [clock.law.draw(batch, (1, index)) for index, clock in enumerate(dynamics.clocks)]
    first = spread_points(problem.region, _PATHS, rng)
    if starts is not None:
        first[::2] = starts[rng.integers(len(starts), size=_PATHS // 2)]
    states = [tf.constant(first.T, dtype)]
    for n in range(STEPS):
        t, x = tf.fill([_PATHS], tf.constant(n * step, dtype)), states[-1]
        volatility = dynamics.volatility(t, x)
        increment = tf.constant(rng.normal(0, step**0.5, (volatility.shape[-2], _PATHS)), dtype)
        moved = np.array(x + step * dynamics.drift(t, x) + apply_volatility(volatility, increment))
        for clock, z in zip(dynamics.clocks, sizes, strict=True):
            counts = rng.poisson(np.clip(np.nan_to_num(step * np.asarray(clock.rates(t, x))), 0, 1e12))
            one = np.asarray(clock.effect(t, x, z[:, n * _PATHS : (n + 1) * _PATHS]))
            # About the mean and the spread of a sum of jumps, from one of them.
            moved += np.sqrt(counts) * one + (counts - np.sqrt(counts)) * one.mean(axis=1, keepdims=True)
        usable = (np.abs(moved) < 1e15).all(axis=0)
        if dynamics.faces is not None:
            usable &= np.asarray(dynamics.faces.inside(tf.constant(moved)))
        states.append(tf.where(usable, moved, x))
    times = tf.constant(np.repeat(np.arange(STEPS + 1) * step, _PATHS), dtype)
    return Pilot(times, tf.concat(states, axis=1), sizes)

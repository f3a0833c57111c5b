"""Differential evolution for many functions of an action at once.

It needs no smoothness and no scale, and follows ridges and kinks in any direction. It takes many more evaluations
than the ascent of `maximum.py`, with which it shares nothing.
"""

from collections.abc import Callable

import numpy as np

from pide_keras.tensors.projection import Projection

#: From [members, points, m] actions to their [members, points] gains.
Gains = Callable[[np.ndarray], np.ndarray]

MEMBERS = 16
#: The first members lie at all distances from the start or from a bound, down to this share of the box.
SMALLEST_SCALE = 1e-4
#: The factor on a difference of two members is drawn between these.
SHORTEST_STEP, LONGEST_STEP = 0.3, 1.0
#: A gain that is larger by this share is so by more than rounding in float32.
ROUNDING = 2e-6
#: The search ends when, at this share of the points, the members' gains are equal but for that, or their actions
#: differ by less than this share of their size.
SETTLED_POINTS, SETTLED_SPREAD = 0.9, 1e-3


def evolve(
    gains: Gains, allowed: Projection, start: np.ndarray, generations: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """The best [points, m] actions, which are no worse than those of `start`, and their gains."""
    members = allowed.of_rows(_first_members(allowed, start, rng))
    values, points = _finite(gains(members)), np.arange(len(start))
    for _ in range(generations):
        best = members[values.argmax(axis=0), points]
        steps = rng.uniform(SHORTEST_STEP, LONGEST_STEP, (MEMBERS, len(start), 1))
        order = rng.permutation(MEMBERS)
        differences = members[order] - members[np.roll(order, 1)]
        trials = allowed.of_rows(members + steps * (best - members + differences))
        trial_values = _finite(gains(trials))
        better = trial_values > values
        members, values = np.where(better[..., None], trials, members), np.where(better, trial_values, values)
        are_close = np.ptp(members, axis=0).max(axis=1) <= SETTLED_SPREAD * np.abs(best).mean()
        are_equal = values.min(axis=0) >= values.max(axis=0) - ROUNDING * np.abs(values.max(axis=0))
        if np.mean(are_close | are_equal) >= SETTLED_POINTS:
            break
    return members[values.argmax(axis=0), points], values.max(axis=0)


def _first_members(allowed: Projection, start: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """A quarter is spread evenly, a quarter lies near a bound or near zero, and the rest near the start."""
    lower, upper, quarter = np.array(allowed.lower), np.array(allowed.upper), MEMBERS // 4
    shape = MEMBERS, *start.shape
    scales = SMALLEST_SCALE ** rng.random((MEMBERS, len(start), 1))
    offsets = (upper - lower) * scales * rng.normal(size=shape)
    offsets[..., list(allowed.integers)] += rng.integers(-1, 2, (MEMBERS, len(start), len(allowed.integers)))
    landmarks = np.choose(rng.integers(3, size=shape), [lower, upper, np.clip(0, lower, upper)])
    members = start + offsets
    members[:quarter] = rng.uniform(lower, upper, shape)[:quarter]
    members[-quarter:] = (landmarks + offsets)[-quarter:]
    members[quarter] = start
    # Mirrored at the sides, since members that are clipped to one side could never leave it again.
    return upper - np.abs(upper - lower - np.abs(members - lower))


def _finite(values: np.ndarray) -> np.ndarray:
    return np.where(np.isfinite(values), values, -np.inf)

"""Maximise many functions of an action at once, by coordinate ascent. Actions are [m, points]."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pide_keras.tensors.projection import Projection

#: The first sweep tries so many even values of each action, which finds a bound or a second peak.
SCANNED = 9
#: A best action may be tiny beside its box. Each point tries so many values that lie close to a bound or to zero,
#: down to this share of the box, and then the actions of so many other points, and of one more in each sweep.
CLOSE_VALUES, CLOSEST, BORROWED = 3, 1e-5, 2
#: Moves are measured against the box, but against no more than so many times the size of the actions.
WIDEST_SCALE = 8
MOST_SWEEPS = 24
#: The move of a sweep is tried again at these lengths.
STRETCHES = 3, 12, 48, 192
#: The search ends when this share of the points move by less than this share of that scale in a sweep.
SETTLED_POINTS, SETTLED_MOVE = 0.95, 3e-4
#: Below this share of it, a difference of float32 values says nothing about the curvature.
SHORTEST_PROBE = 2e-3


class Maximum(NamedTuple):
    actions: np.ndarray
    values: np.ndarray
    stakes: np.ndarray  # [points]: how much better the best action is than the usual scanned one


class _Search:
    def __init__(self, function: Callable[[np.ndarray], np.ndarray], allowed: Projection, start: np.ndarray) -> None:
        self.function, self.allowed = function, allowed
        self.best, self.value = allowed.of_rows(start.T).T, np.nan_to_num(function(start), nan=-np.inf)

    def offer(self, trial: np.ndarray) -> np.ndarray:
        """The values of these actions. Where they are better, they are kept."""
        trial = self.allowed.of_rows(trial.T).T
        values = self.function(trial)
        better = np.isfinite(values) & (values > self.value)
        self.best, self.value = np.where(better, trial, self.best), np.where(better, values, self.value)
        return values

    def attempt(self, axis: int, candidates: np.ndarray | float) -> np.ndarray:
        """With one action changed."""
        trial = self.best.copy()
        trial[axis] = candidates
        return self.offer(trial)

    def scan(self, axis: int, rng: np.random.Generator) -> list[np.ndarray]:
        """Returns the values of the even actions."""
        lower, upper, count = self.allowed.lower[axis], self.allowed.upper[axis], len(self.value)
        even = [self.attempt(axis, action) for action in np.linspace(lower, upper, SCANNED)]
        landmarks = np.array([(lower, 1), (upper, -1), *[(0, 1), (0, -1)] * (lower < 0 < upper)])
        for _ in range(CLOSE_VALUES):
            places, sides = rng.choice(landmarks, count).T
            self.attempt(axis, places + sides * (upper - lower) * CLOSEST ** rng.random(count))
        return even

    def scales(self) -> np.ndarray:
        """[m]."""
        lengths, sizes = np.subtract(self.allowed.upper, self.allowed.lower), np.abs(self.best).mean(axis=1)
        return np.where(sizes > 0, np.minimum(lengths, WIDEST_SCALE * sizes), lengths)

    def parabola(self, probe: np.ndarray) -> np.ndarray:
        """Try both sides of the best actions, and the peak of the parabola through the three. Returns the move."""
        before, middle = self.best, self.value
        below, above = self.offer(before - probe), self.offer(before + probe)
        with np.errstate(all="ignore"):
            shift = np.nan_to_num((above - below) / (2 * (2 * middle - above - below))).clip(-4, 4)
        self.offer(before + probe * shift)
        return np.abs(self.best - before)

    def follow(self, move: np.ndarray) -> np.ndarray:
        """Along a ridge each sweep gains only a little, but its move points the way. Returns the further move."""
        before = self.best
        for stretch in STRETCHES:
            self.offer(before + stretch * move)
        self.parabola((self.best - before + move) / 2)
        return np.abs(self.best - before)


def maximise(
    function: Callable[[np.ndarray], np.ndarray], allowed: Projection, start: np.ndarray, rng: np.random.Generator
) -> Maximum:
    """A scan of each action, and then parabolas through ever closer values."""
    search, count = _Search(function, allowed, start), start.shape[1]
    axes = np.flatnonzero(np.subtract(allowed.upper, allowed.lower)).tolist()
    scanned = [values for axis in axes for values in search.scan(axis, rng)]
    for _ in range(BORROWED):
        search.offer(search.best[:, rng.permutation(count)])
    probes = search.scales()[:, None] / (SCANNED - 1) / 2 + np.zeros_like(start)
    for _ in range(MOST_SWEEPS):
        largest, scales, before = np.zeros(count), search.scales(), search.best
        for axis in axes:
            shortest = 1.0 if axis in allowed.integers else SHORTEST_PROBE * scales[axis]
            move = search.parabola(np.eye(len(start))[:, [axis]] * np.maximum(probes[axis], shortest))[axis]
            probes[axis] = np.maximum(move, probes[axis] / 3)
            largest = np.maximum(largest, np.maximum(move / scales[axis], probes[axis] > 4 * shortest))
        if len(axes) > 1:
            moves = search.follow(search.best - before)
            largest = np.maximum(largest, np.max(moves[axes] / scales[axes, None], axis=0))
        search.offer(search.best[:, rng.permutation(count)])
        if np.quantile(largest, SETTLED_POINTS) < SETTLED_MOVE:
            break
    with np.errstate(all="ignore"):
        stakes = np.nan_to_num(search.value - np.median(scanned or [search.value], axis=0), nan=0, posinf=0)
    return Maximum(search.best, search.value, stakes)

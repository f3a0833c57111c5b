"""Maximise many functions of an action over a box at once, without derivatives. Actions are [m, points]."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pide_keras.equation.sets import Box

#: The first sweep tries so many even values of each action, which finds a bound or a second peak.
SCANNED = 9
MOST_SWEEPS = 24
#: The search ends when this share of the points move by less than this share of the box in a sweep.
SETTLED_POINTS, SETTLED_MOVE = 0.95, 3e-4
#: Below this share of the box, a difference of float32 values says nothing about the curvature.
SHORTEST_PROBE = 2e-3


class Maximum(NamedTuple):
    actions: np.ndarray
    values: np.ndarray
    stakes: np.ndarray  # [points]: how much better the best action is than the usual scanned one


class _Search:
    def __init__(self, function: Callable[[np.ndarray], np.ndarray], box: Box, start: np.ndarray) -> None:
        self.function, self.box = function, box
        self.best, self.value = start.copy(), np.nan_to_num(function(start), nan=-np.inf)

    def attempt(self, axis: int, candidates: np.ndarray | float) -> np.ndarray:
        """The values with one action changed. Where they are better, it stays changed."""
        trial = self.best.copy()
        trial[axis] = np.clip(candidates, self.box.lower[axis], self.box.upper[axis])
        values = self.function(trial)
        better = np.isfinite(values) & (values > self.value)
        self.best[:, better], self.value = trial[:, better], np.where(better, values, self.value)
        return values

    def parabola(self, axis: int, probe: np.ndarray) -> np.ndarray:
        """Try both sides of the best action, and the peak of the parabola through the three. Returns the move."""
        before, middle = self.best[axis].copy(), self.value
        below, above = self.attempt(axis, before - probe), self.attempt(axis, before + probe)
        with np.errstate(all="ignore"):
            shift = np.nan_to_num((above - below) / (2 * (2 * middle - above - below))).clip(-4, 4)
        self.attempt(axis, before + probe * shift)
        return np.abs(self.best[axis] - before)


def maximise(function: Callable[[np.ndarray], np.ndarray], box: Box, start: np.ndarray) -> Maximum:
    """Coordinate ascent: a scan of each action, and then parabolas through ever closer values."""
    search, lengths = _Search(function, box, start), box.upper - box.lower
    axes = np.flatnonzero(lengths).tolist()
    scanned = [search.attempt(axis, a) for axis in axes for a in np.linspace(box.lower[axis], box.upper[axis], SCANNED)]
    probes = lengths[:, None] / (SCANNED - 1) / 2 + np.zeros_like(start)
    for _ in range(MOST_SWEEPS):
        largest = np.zeros(start.shape[1])
        for axis in axes:
            move = search.parabola(axis, probes[axis])
            probes[axis] = np.maximum(np.maximum(move, probes[axis] / 3), SHORTEST_PROBE * lengths[axis])
            unsettled = probes[axis] > 4 * SHORTEST_PROBE * lengths[axis]
            largest = np.maximum(largest, np.maximum(move / lengths[axis], unsettled))
        if np.quantile(largest, SETTLED_POINTS) < SETTLED_MOVE:
            break
    with np.errstate(all="ignore"):
        stakes = np.nan_to_num(search.value - np.median(scanned or [search.value], axis=0), nan=0, posinf=0)
    return Maximum(search.best, search.value, stakes)

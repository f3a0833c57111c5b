"""Cubic interpolation between the times of a grid."""

from collections.abc import Sequence
from itertools import permutations
from typing import Any

import numpy as np
import tensorflow as tf

STENCIL = 4
#: A time within this share of the horizon from a grid time is that time.
ROUNDING = 1e-6

#: For each time, the first of the grid times around it, and the weights from there on.
Weights = tuple[np.ndarray, np.ndarray]


def weight_of(index: int, stencil: Weights) -> np.ndarray:
    """That of one grid time, for each time."""
    first, weights = stencil
    return np.sum(weights * (first[:, None] + np.arange(weights.shape[1]) == index), axis=1)


class Interpolation:
    """Cubics in the coordinate in which the grid was even. None reaches across a break, where u has a kink in t."""

    def __init__(self, times: np.ndarray, horizon: float, grading: int, breaks: Sequence[float]) -> None:
        self.horizon, self.grading, self.breaks = horizon, grading, tuple(breaks)
        self._times, self._nodes = times, self._coordinate(times)
        self._corners = np.array([0, *np.searchsorted(times, breaks), len(times) - 1], int)

    def _coordinate(self, t: Any) -> Any:
        return 1 - (1 - t / self.horizon) ** (1 / self.grading)

    def before(self, t: np.ndarray) -> np.ndarray:
        """For each time, the last of the grid times that is not after it."""
        return np.searchsorted(self._nodes, self._coordinate(t) + ROUNDING, side="right") - 1

    def weights(self, t: np.ndarray, looks_back: np.ndarray | bool = True, *, rougher: bool = False) -> Weights:
        """Those of Lagrange.

        Unless it `looks_back`, a cubic begins at the last grid time before its own. A `rougher` one does without
        the latest of its times, where u may have a kink or a jump in the state. Of two, it keeps the nearer.
        """
        nodes, position, below = self._nodes, self._coordinate(t), self.before(t)
        position = np.where(position - nodes[below] < ROUNDING, nodes[below], position)
        stretch = np.searchsorted(self._corners[:-1], below, side="right") - 1
        lowest, highest = np.where(looks_back, self._corners[stretch], below), self._corners[stretch + 1]
        first = np.maximum(np.minimum(below - 1, highest + 1 - STENCIL), lowest)

        index = first[:, None] + np.arange(STENCIL)
        used, places = index <= highest[:, None], nodes[np.minimum(index, len(nodes) - 1)]
        if rougher:
            furthest = np.where(used, np.abs(places - position[:, None]), -1).argmax(axis=1)
            count = used.sum(axis=1)
            left_out = np.where(count > 2, count - 1, furthest)
            used &= (np.arange(STENCIL) != left_out[:, None]) | (count == 1)[:, None]
        weights = used.astype(np.float64)
        for node, other in permutations(range(STENCIL), 2):
            both = used[:, node] & used[:, other]
            weights[both, node] *= (position - places[:, other])[both] / (places[:, node] - places[:, other])[both]
        return first, weights

    def weights_of_a_root(self, t: np.ndarray) -> Weights:
        """Like `weights`, for a value that changes with the square root of the time left in its step."""
        first = np.minimum(self.before(t), len(self._times) - 2)
        start, end = self._times[first], self._times[first + 1]
        earlier = np.sqrt(np.clip((end - t) / (end - start), 0, 1))
        return first, np.column_stack([earlier, 1 - earlier])

    def tensor_weights(self, t: tf.Tensor, has_sides: bool) -> dict[tuple[int, bool], tf.Tensor]:
        """The [batch] weights of each grid time's value: at that time and, if the two differ, just after it."""
        nodes, position = self._nodes, self._coordinate(tf.minimum(tf.cast(t, tf.float64), self.horizon))
        cells = tf.searchsorted(tf.constant(nodes), position + ROUNDING, side="right") - 1
        lengths = np.append(np.diff(nodes), 1)
        share = (position - tf.gather(nodes, cells)) / tf.gather(lengths, cells)
        is_on_grid = position - tf.gather(nodes, cells) < ROUNDING

        # Within a cell, each weight is a cubic. Four values give its coefficients.
        shares, tables = (np.arange(STENCIL) + 0.5) / STENCIL, np.zeros((len(nodes) + STENCIL, len(nodes), STENCIL))
        for cell in range(len(nodes) - 1):
            times = self.horizon * (1 - (1 - nodes[cell] - shares * lengths[cell]) ** self.grading)
            first, weights = self.weights(times)
            tables[first[0] : first[0] + STENCIL, cell] = np.linalg.solve(np.vander(shares), weights).T
        powers, terms = tf.stack([share**power for power in range(STENCIL)][::-1], axis=1), {}
        for index in range(len(nodes)):
            between = tf.reduce_sum(tf.gather(tables[index], cells) * powers, axis=1)
            weight = tf.cast(tf.where(is_on_grid, tf.cast(tf.equal(cells, index), tf.float64), between), t.dtype)
            is_after = ((cells > index) | (tf.equal(cells, index) & ~is_on_grid)) & has_sides
            terms[index, False] = tf.where(is_after, 0 * weight, weight)
            if has_sides and index < len(nodes) - 1:
                terms[index, True] = tf.where(is_after, weight, 0 * weight)
        return terms

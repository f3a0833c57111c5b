"""Cubic interpolation between the times of a grid."""

from collections.abc import Sequence
from itertools import permutations

import numpy as np

STENCIL = 4
#: A time within this share of the horizon from a grid time is that time.
ROUNDING = 1e-6


class Interpolation:
    """Cubics in the coordinate in which the grid was even. None reaches across a break, where u has a kink in t."""

    def __init__(self, times: np.ndarray, horizon: float, grading: int, breaks: Sequence[float]) -> None:
        self.horizon, self.grading, self.breaks = horizon, grading, tuple(breaks)
        self._nodes = self._coordinate(times)
        self._corners = np.array([0, *np.searchsorted(times, breaks), len(times) - 1], int)

    def _coordinate(self, t: np.ndarray) -> np.ndarray:
        return 1 - (1 - t / self.horizon) ** (1 / self.grading)

    def before(self, t: np.ndarray) -> np.ndarray:
        """For each time, the last of the grid times that is not after it."""
        return np.searchsorted(self._nodes, self._coordinate(t) + ROUNDING, side="right") - 1

    def weights(self, t: np.ndarray, looks_back: np.ndarray | bool = True) -> tuple[np.ndarray, np.ndarray]:
        """For each time, the first of the grid times around it, and the Lagrange weights from there on.

        Unless it `looks_back`, a cubic begins at the last grid time before its own.
        """
        nodes, position, below = self._nodes, self._coordinate(t), self.before(t)
        position = np.where(position - nodes[below] < ROUNDING, nodes[below], position)
        stretch = np.searchsorted(self._corners[:-1], below, side="right") - 1
        lowest, highest = np.where(looks_back, self._corners[stretch], below), self._corners[stretch + 1]
        first = np.maximum(np.minimum(below - 1, highest + 1 - STENCIL), lowest)

        index = first[:, None] + np.arange(STENCIL)
        used, places = index <= highest[:, None], nodes[np.minimum(index, len(nodes) - 1)]
        weights = used.astype(np.float64)
        for node, other in permutations(range(STENCIL), 2):
            both = used[:, node] & used[:, other]
            weights[both, node] *= (position - places[:, other])[both] / (places[:, node] - places[:, other])[both]
        return first, weights

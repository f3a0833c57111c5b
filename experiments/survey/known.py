"""A problem with its true values."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

import pide_keras as pk

POINTS = 21


def points_of(region: pk.HalfSpaces) -> np.ndarray:
    """Evenly from one corner to the opposite one."""
    return np.linspace(region.lower, region.upper, POINTS)


class Known(NamedTuple):
    text: str
    problem: pk.Problem
    truth: np.ndarray  # at the `points`
    later: Callable[[float], np.ndarray] | None = None  # the same at any time before the horizon

    @property
    def points(self) -> np.ndarray:
        return points_of(self.problem.region)

    def error(self, solution: pk.Solution) -> float:
        """The mean absolute error, as a share of the mean of |u|."""
        return float(np.abs(solution(self.points) - self.truth).mean() / np.abs(self.truth).mean())

    def error_at(self, time: float, solution: pk.Solution) -> float:
        """The same at a later time. Where u has faded, it is a share of a hundredth of u at t=0."""
        assert self.later is not None
        truth = self.later(time)
        size = max(np.abs(truth).mean(), np.abs(self.truth).mean() / 100)
        return float(np.abs(solution(self.points, time) - truth).mean() / size)

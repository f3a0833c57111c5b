"""A problem with its true values."""

from typing import NamedTuple

import numpy as np

import pide_keras as pk

POINTS = 21


class Known(NamedTuple):
    """A problem in one dimension, and its true values on an even grid over the region."""

    text: str
    problem: pk.Problem
    truth: np.ndarray

    @property
    def points(self) -> np.ndarray:
        return np.linspace(self.problem.region.lower, self.problem.region.upper, POINTS)

    def error(self, solution: pk.Solution) -> float:
        """The mean absolute error, as a share of the mean of |u|."""
        return float(np.abs(solution(self.points) - self.truth).mean() / np.abs(self.truth).mean())

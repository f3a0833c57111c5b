"""A problem of the gate, and the points at which it is scored."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

import pide_keras as pk
from experiments.studies.data import Data
from experiments.survey.extremes import extreme_points, worst_error

UNIFORM_POINTS = 64

#: The true values at the rows of x.
Truth = Callable[[np.ndarray], np.ndarray]


class Member(NamedTuple):
    problem: pk.Problem
    truth: Truth
    later: Mapping[float, Truth] = {}  # these times are named in the solve, and scored too
    slope: np.ndarray | None = None  # a direction in which u varies, if that is not the diagonal
    points: np.ndarray | None = None  # all at which the truth is known, if it is known at only some

    def scores(self, solution: pk.Solution) -> Data:
        """The mean error is over uniform points, and the worst over extreme ones too. Each is at its worst time."""
        region, rng = self.problem.region, np.random.default_rng(0)
        uniform = rng.uniform(region.lower, region.upper, (UNIFORM_POINTS, region.dim))
        x = np.vstack([uniform, extreme_points(region, rng, self.slope)])
        x[:, list(region.integers)] = np.round(x[:, list(region.integers)])
        x, count = (x, len(uniform)) if self.points is None else (self.points, len(self.points))
        means, worsts = [], []
        for time, truth in {0.0: self.truth, **self.later}.items():
            values, true = solution(x, time), truth(x)
            means.append(np.abs(values - true)[:count].mean() / np.abs(true[:count]).mean())
            worsts.append(worst_error(values, true))
        return {"mean": max(means), "worst": max(worsts)}


def published(problem: pk.Problem, value: float) -> Member:
    """For a region that is one point."""
    return Member(problem, lambda x: np.full(len(x), value))

"""What three grids say about the error of the finest."""

from typing import NamedTuple

import numpy as np

from pide_keras.equation.sampling import spread_points
from pide_keras.equation.sets import face_distances
from pide_keras.grid.fields import Field
from pide_keras.grid.layout import Layout

_POINTS = 1_024
#: Where the region has no width, u is also compared within this share of the core around it. At a single point,
#: errors cancel by chance.
_NEIGHBOURHOOD = 0.03
#: A halving is believed to shrink the error by a factor between these two. The scheme's order gives the larger.
_SLOWEST, _FASTEST = 1.25, 4.0
_SAFETY = 1.25
#: Richardson's extrapolation is believed to shrink the error by at most this factor.
_LARGEST_GAIN = 8


class Probes:
    """Sets of points at which grids are compared: the region at t=0 and halfway, and its neighbourhood at t=0."""

    def __init__(self, layout: Layout) -> None:
        problem, rng = layout.model.problem, np.random.default_rng(0)
        x = spread_points(problem.region, _POINTS, rng)
        near = x.copy()
        for axis, coordinate in zip(layout.axes, layout.model.continuous, strict=True):
            if not problem.region.extended[coordinate]:
                shifts = _NEIGHBOURHOOD * axis.width * rng.uniform(-1, 1, len(x))
                moved = axis.reach.plain(axis.reach.stretched(x[:, coordinate]) + shifts)
                near[:, coordinate] = np.clip(moved, axis.base[axis.first], axis.base[axis.last])
        if problem.domain is not None:
            near = np.where((face_distances(problem.domain, near) > 0).all(axis=1, keepdims=True), near, x)
        self._sets = [(0.0, x), (0.0, near), (layout.timeline.edges[-1] / 2, x)]

    def values(self, field: Field) -> np.ndarray:
        """[sets, points]."""
        return np.array([field.at(t, x) for t, x in self._sets])


def size_of(values: np.ndarray) -> float:
    return float(np.abs(values[0]).mean())


def relative(differences: np.ndarray, values: np.ndarray) -> np.ndarray:
    """For each set, the mean absolute difference as a share of the mean of |u| there or on the region."""
    sizes = np.maximum(np.abs(values).mean(axis=1), size_of(values))
    return np.abs(differences).mean(axis=1) / np.maximum(sizes, 1e-300)


class Verdict(NamedTuple):
    error: float  # as a share of the mean of |u|
    weight: float  # u is best taken as the finest grid's, plus so many times its difference from the middle one's


def judge(coarse: np.ndarray, middle: np.ndarray, fine: np.ndarray, *, erratic: bool) -> Verdict:
    """The finest grid itself, or its extrapolation at the first or the second order: whichever is proved best.

    Where errors are `erratic`, two grids may agree by chance. The error is then never taken to be less than what the
    first two predict.
    """
    earlier, later = relative(middle - coarse, fine), relative(fine - middle, fine)
    shrinking = np.clip(earlier / np.maximum(later, 1e-300), _SLOWEST, _FASTEST)
    believed = np.maximum(later, earlier / (2 * _FASTEST))
    verdicts = [Verdict(float(np.max(_SAFETY * believed / (shrinking - 1))), 0.0)]
    # What is left after the first order may converge more slowly still, which doubles its bound.
    for factor, caution in ((2, 2), (4, 1)):
        weight = 1 / (factor - 1)
        change = relative(weight * (factor * (fine - middle) - (middle - coarse)), fine)
        verdicts.append(Verdict(float(np.max(np.maximum(caution * change, weight * later / _LARGEST_GAIN))), weight))
    best = min(verdicts)
    return best._replace(error=max(best.error, erratic * float(earlier.max()) / (2 * _FASTEST)))

"""How far a solution is from the grid's, in five respects."""

import warnings
from collections.abc import Callable
from functools import partial

import numpy as np

import pide_keras as pk
from experiments.studies.data import Data
from experiments.studies.quiet import without_extrapolation_warnings
from experiments.survey.extremes import extreme_points, worst_error
from experiments.survey.features import LOWER, UPPER, Model
from experiments.survey.stating import View

_POINTS = 512
#: Where u is almost flat, or the best action almost zero, an error counts against this share of a usual size.
_FLOOR = 0.1


class Scorer:
    def __init__(self, model: Model, view: View, referee: pk.Solution, solution: pk.Solution) -> None:
        self.model, self.view, self.referee, self.solution = model, view, referee, solution
        region = solution.region
        self.x = np.random.default_rng(0).uniform(region.lower, region.upper, (_POINTS, region.dim))
        self.y = view.of_points(self.x)
        self.size = float(np.abs(referee(self.y)).mean())

    def scores(self, *, everywhere: bool = True) -> Data:
        """For each respect that applies: the error, and whether a warning came with the numbers.

        Only at the default effort or above is the value to be right `everywhere`.
        """
        model = self.model
        measures: dict[str, Callable[[], float]] = {"value": partial(self._value, 0.0), "gradient": self._gradient}
        if everywhere:
            measures["worst value"] = self._worst_value
        if len(self.solution.times) > 1:
            measures["later value"] = partial(self._value, model.horizon / 2)
        if "stopping" in model.features or model.actions:
            measures["decisions"] = self._policy if model.actions else self._stops
        elif model.choices:
            measures["decisions"] = self._choices
        return {name: with_warnings(measure) for name, measure in measures.items()}

    def _value(self, t: float) -> float:
        truth = _quietly(self.referee, self.y, t)
        return float(np.abs(self.solution(self.x, t) / self.view.value_unit - truth).mean() / np.abs(truth).mean())

    def _worst_value(self) -> float:
        """The extreme points stay a hair inside, since u may jump at a barrier."""
        region, rng, whole = self.solution.region, np.random.default_rng(0), list(self.solution.region.integers)
        slopes = np.pad(self.view.projection, [(0, 0), (0, region.dim - self.view.dim)])
        extremes = np.vstack([extreme_points(region, rng, slope) for slope in slopes])
        x = np.vstack([self.x, extremes + 1e-4 * ((region.lower + region.upper) / 2 - extremes)])
        x[:, whole] = x[:, whole].round()
        return worst_error(self.solution(x) / self.view.value_unit, _quietly(self.referee, self.view.of_points(x), 0.0))

    def _gradient(self) -> float:
        """In the model's own coordinates, so that a slope in an idle direction does not count."""
        projection = self.view.projection
        truth = _quietly(self.referee.gradient, self.y, 0.0)[:, : len(projection)]
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "The region has no extent")  # in the regime
            found = self.solution.gradient(self.x)[:, : self.view.dim] @ np.linalg.pinv(projection)
        usual = max(np.abs(truth).sum(axis=1).mean(), _FLOOR * self.size / (UPPER - LOWER))
        return float(np.abs(found / self.view.value_unit - truth).sum(axis=1).mean() / usual)

    def _stops(self) -> float:
        t = self.model.dates[0] if self.model.dates else 0.0
        return float(np.mean(self.solution.stops(self.x, t) != _quietly(self.referee.stops, self.y, t)))

    def _policy(self) -> float:
        truth = _quietly(self.referee.policy, self.y, 0.0)
        return float(np.abs(self.solution.policy(self.x) - truth).mean() / max(np.abs(truth).mean(), _FLOOR))

    def _choices(self) -> float:
        """As a share of the box of actions, which has length one."""
        assert self.model.event_dates is not None
        t = self.model.event_dates[0]
        return float(np.abs(self.solution.choice(self.x, t) - _quietly(self.referee.choice, self.y, t)).mean())


def with_warnings(measure: Callable[[], float]) -> Data:
    """A warning of small values does not count, since no score asks for their digits."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", pk.ExtrapolationWarning)
        error = measure()
    return {"error": error, "warned": any(each.category is pk.ExtrapolationWarning for each in caught)}


def _quietly(function: Callable[..., np.ndarray], y: np.ndarray, t: float) -> np.ndarray:
    with without_extrapolation_warnings():
        return function(y, t)

"""u and the decisions at any time, from the networks at the times of a grid."""

import math

import numpy as np

from pide_keras.solution import decisions
from pide_keras.solution.contents import NetworkContents
from pide_keras.solution.coverage import Coverage
from pide_keras.solution.evaluation import Evaluator, formula_at
from pide_keras.solution.interpolation import ROUNDING, Interpolation


class NetworkValues:
    """x is [batch, dim]. There is one time, or one for each point."""

    def __init__(self, contents: NetworkContents) -> None:
        self._contents, self._answer, self.horizon = contents, contents.answer, contents.horizon
        self.networks, self.times, self.dtype = tuple(self._answer.networks), self._answer.times, self._answer.dtype
        self.formula_dtype = self.dtype
        self._interpolation = Interpolation(self.times, contents.horizon, contents.grading, contents.breaks)
        self._evaluate, self._coverage = Evaluator(self._answer), Coverage(contents)

    def stops(self, x: np.ndarray, times: np.ndarray) -> np.ndarray:
        times = np.broadcast_to(self._held(times), len(x))
        self._coverage.of_decisions(x, times)
        return decisions.stops(self._answer, times, x)

    def policy(self, x: np.ndarray, times: np.ndarray) -> np.ndarray:
        times = np.broadcast_to(self._held(times), len(x))
        self._coverage.of_decisions(x, times)
        return decisions.policy(self._answer, self._contents.breaks, times, x)

    def _held(self, times: np.ndarray) -> np.ndarray:
        if self.horizon == math.inf:
            return np.zeros(1)
        if len(self.times) == 1 and times.any():
            raise ValueError("This solution is for t=0 only. For all of [0, T], use solve(problem, time_steps=10).")
        return times

    def derivative(self, order: int, x: np.ndarray, times: np.ndarray) -> np.ndarray:
        """Interpolation in time may dip below a reward that can be had at once."""
        times = self._held(times)
        result, exercise = self._from_networks(order, x, times), self._answer.exercise
        if exercise is not None and not order and len(x):
            times = np.broadcast_to(times, len(x))
            reward = formula_at(exercise.reward, 0, times, x, self.dtype)
            result = np.where(self._answer.allows(times), np.maximum(result, reward), result)
        return result

    def _from_networks(self, order: int, x: np.ndarray, times: np.ndarray) -> np.ndarray:
        first, weights = self._interpolation.weights(times)
        if len(x) and not (looks_back := self._coverage.knows(np.broadcast_to(first, len(x)), x)).all():
            times = np.broadcast_to(times, len(x))
            first, weights = self._interpolation.weights(times, looks_back)
        result = np.zeros((len(x), *[x.shape[1]] * order), self.dtype)
        used_weights = {}
        for index, time in enumerate(self.times):
            weight = np.sum(weights * (first[:, None] + np.arange(weights.shape[1]) == index), axis=1)
            if not weight.any():
                continue
            used_weights[index] = weight = np.broadcast_to(weight, len(x))
            # After a date of a Bermudan right, the value at that date no longer includes stopping there.
            after = (times > time + ROUNDING * self.horizon) & (self._answer.exercise is not None)
            for waiting in np.unique(after):
                used = np.flatnonzero(weight * (after == waiting))
                values = self._evaluate(index, bool(waiting), order, x[used])
                result[used] += weight[used].reshape(-1, *[1] * order) * values
        if not np.isfinite(result).all():
            raise ValueError("x lies so far outside the trained region that the network overflows.")
        self._coverage.of_values(x, used_weights)
        flat = self._coverage.flat_coordinates(used_weights) if order and used_weights else False
        for axis in range(1, order + 1):
            result[np.broadcast_to(np.expand_dims(flat, (1 + axis % 2,) * (order - 1)), result.shape)] = np.nan
        return result

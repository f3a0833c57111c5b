"""u and the decisions at any time, from the networks at the times of a grid."""

import math
from functools import cached_property, partial

import numpy as np
import tensorflow as tf

from pide_keras.equation.sampling import spread_points
from pide_keras.solution import decisions
from pide_keras.solution.contents import NetworkContents
from pide_keras.solution.coverage import Coverage
from pide_keras.solution.evaluation import Evaluator, formula_at
from pide_keras.solution.interpolation import ROUNDING, Interpolation

#: A curve, and a straight line, err by about these shares of their distance from an interpolation with a time less.
#: Measured on the closed forms of calls and digitals, in 1 to 8 steps.
SHARE_FOR_A_CURVE, SHARE_FOR_A_LINE = 0.8, 0.5
CHECKED_POINTS = 256


class NetworkValues:
    """x is [batch, dim]. There is one time, or one for each point."""

    def __init__(self, contents: NetworkContents) -> None:
        self._contents, self._answer, self.horizon = contents, contents.answer, contents.horizon
        self.networks, self.times, self.dtype = tuple(self._answer.networks), self._answer.times, self._answer.dtype
        self.formula_dtype, self._end = self.dtype, float(self.times[-1]) or contents.horizon
        self._interpolation = Interpolation(self.times, self._end, contents.grading, contents.breaks)
        self._across_breaks = Interpolation(self.times, self._end, contents.grading, ())
        self._evaluate, self._coverage = Evaluator(self._answer), Coverage(contents)

    def stops(self, x: np.ndarray, times: np.ndarray) -> np.ndarray:
        times = np.broadcast_to(self._held(times), len(x))
        self._coverage.of_decisions(x, times)
        self._coverage.of_stops()
        return decisions.stops(self._answer, times, x)

    def policy(self, x: np.ndarray, times: np.ndarray) -> np.ndarray:
        times = np.broadcast_to(self._held(times), len(x))
        self._coverage.of_decisions(x, times)
        self._coverage.of_policy()
        return decisions.policy(self._answer, self._contents.breaks, times, x)

    def choice(self, x: np.ndarray, time: float) -> np.ndarray:
        self._coverage.of_decisions(x, np.broadcast_to(self._held(np.array([time])), len(x)))
        return self._answer.choice(time, x).astype(self.dtype)

    def _held(self, times: np.ndarray) -> np.ndarray:
        if self.horizon == math.inf:  # nothing changes after the last stopping date
            steady = self._contents.breaks[-1] if self._contents.breaks else -1.0
            return np.minimum(times, self.times[np.searchsorted(self.times, steady, side="right")])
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
            result = np.where(self._answer.allows(times), np.asarray(exercise.better(result, reward)), result)
        return result

    def _from_networks(self, order: int, x: np.ndarray, times: np.ndarray) -> np.ndarray:
        first, weights = self._interpolation.weights(times)
        looks_back: np.ndarray | bool = True
        if len(x) and not (known := self._coverage.knows(np.broadcast_to(first, len(x)), x)).all():
            times, looks_back = np.broadcast_to(times, len(x)), known
            first, weights = self._interpolation.weights(times, looks_back)
        result, used_weights = self._weighted(order, x, times, first, weights)
        if not np.isfinite(result).all():
            raise ValueError("x lies so far outside the trained region that the network overflows.")
        self._coverage.of_values(x, used_weights)
        interpolation = self._interpolation_error(x, times, looks_back, np.count_nonzero(weights, axis=1))
        self._coverage.of_accuracy(order, times[: len(x)], interpolation)
        flat = self._coverage.flat_coordinates(used_weights) if order and used_weights else False
        for axis in range(1, order + 1):
            result[np.broadcast_to(np.expand_dims(flat, (1 + axis % 2,) * (order - 1)), result.shape)] = np.nan
        return result

    def _interpolation_error(
        self, x: np.ndarray, times: np.ndarray, looks_back: np.ndarray | bool, nodes: np.ndarray
    ) -> float:
        """As a share of u. `nodes` counts the times of the grid that each value was interpolated from."""
        rows = np.flatnonzero(np.broadcast_to(nodes > 1, len(x)))
        if not len(rows):
            return 0.0
        share, rows = len(rows) / len(x), rows[:: -(-len(rows) // CHECKED_POINTS)]
        times, looks_back, nodes = (np.broadcast_to(each, len(x))[rows] for each in (times, looks_back, nodes))

        interpolated, interpolation = partial(self._weighted, 0, x[rows], times), self._interpolation
        values = interpolated(*interpolation.weights(times, looks_back))[0]

        def distance_from(weights: tuple[np.ndarray, np.ndarray]) -> np.ndarray:
            return np.abs(values - interpolated(*weights)[0])

        errors = distance_from(interpolation.weights(times, looks_back, rougher=True))
        errors *= np.where(nodes > 2, SHARE_FOR_A_CURVE, SHARE_FOR_A_LINE)
        is_line, ends_smoothly = nodes == 2, self._ends_smoothly(times)
        # Two times cannot tell a bend from a steady change, but those beyond the next breaks can.
        if (smooth := is_line & ends_smoothly).any():
            bend = distance_from(self._across_breaks.weights(times, looks_back))
            errors = np.where(smooth, np.minimum(errors, bend), errors)
        # Before a new kink or jump, most of the change comes at the last moment.
        if (rough := is_line & ~ends_smoothly).any():
            bend = distance_from(interpolation.weights_of_a_root(times))
            errors = np.where(rough, np.maximum(errors, bend), errors)
        if self._contents.report["recipe"].get("relative", False):
            return min(share * float(np.mean(errors / (np.abs(values) + 1e-38))), 1.0)
        return share * float(errors.mean()) / (max(float(np.abs(values).mean()), self._size) or 1.0)

    def _ends_smoothly(self, times: np.ndarray) -> np.ndarray:
        """Whether the step around each time ends without a new kink or jump in the state.

        The horizon, an event and a date on which one may stop all bring one, and so can a break at a barrier.
        """
        if self._answer.contract or (self._contents.breaks and self._contents.domain is not None):
            return np.zeros(len(times), bool)
        ends = np.minimum(self._interpolation.before(times) + 1, len(self.times) - 1)
        gains_a_right = self._answer.allows(self.times[ends]) & ~self._answer.allows(times)
        return (ends < len(self.times) - 1) & ~gains_a_right

    @cached_property
    def _size(self) -> float:
        """The mean of |u| on the region at t=0."""
        x = spread_points(self._contents.region, CHECKED_POINTS, np.random.default_rng(0))
        return float(np.abs(self._answer.at_start(x)).mean())

    def _weighted(
        self, order: int, x: np.ndarray, times: np.ndarray, first: np.ndarray, weights: np.ndarray
    ) -> tuple[np.ndarray, dict[int, np.ndarray]]:
        """Also returns, for the index of each network that was used, its weight at each point."""
        result = np.zeros((len(x), *[x.shape[1]] * order), self.dtype)
        used_weights = {}
        for index, time in enumerate(self.times):
            weight = np.sum(weights * (first[:, None] + np.arange(weights.shape[1]) == index), axis=1)
            if not weight.any():
                continue
            used_weights[index] = weight = np.broadcast_to(weight, len(x))
            # After a date, the value at that date no longer includes its events or the right to stop there.
            is_after = (times > time + ROUNDING * self._end) & bool(self._answer.exercise or self._answer.contract)
            for after in np.unique(is_after):
                used = np.flatnonzero(weight * (is_after == after))
                values = self._evaluate(index, bool(after), order, x[used])
                result[used] += weight[used].reshape(-1, *[1] * order) * values
        return result, used_weights

    def uncovered(self, x: np.ndarray, times: np.ndarray) -> np.ndarray:
        """Whether each point lies where its network was not trained."""
        return ~self._coverage.knows(np.broadcast_to(self._answer.index_before(self._held(times)), len(x)), x)

    def of_tensors(self, x: tf.Tensor, t: float | tf.Tensor) -> tf.Tensor:
        """u for [dim, batch] states, at one time or at a tensor of [batch] times."""
        answer = self._answer
        if len(self.times) == 1 and not isinstance(t, float):
            t = 0.0
        if isinstance(t, float):
            held = self._held(np.array([t]))
            (first,), (weights,) = self._interpolation.weights(held)
            is_after = self.times + ROUNDING * self._end < held
            terms = {
                (int(index), bool(is_after[index])): weight for index, weight in enumerate(weights, first) if weight
            }
        else:
            last = self._held(np.array([self._end]))[0]
            terms = self._interpolation.tensor_weights(
                tf.clip_by_value(t, 0, last), bool(answer.exercise or answer.contract)
            )
        values = (weight * answer.value(index, after=after)(x) for (index, after), weight in terms.items())
        return tf.add_n([tf.cast(each, x.dtype) for each in values])

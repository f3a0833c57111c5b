"""Both sides of a stopping problem's value, from new paths.

A rule for stopping earns no more than the value. And for any martingale M that starts at zero, the mean of the
largest payoff less M along a path is no less than the value (Rogers; Haugh and Kogan). The solution gives both: the
rule, and M as the sum of the surprises in its own u. An inner simulation measures each surprise (Andersen and
Broadie). Its noise and any error of u widen the interval, but cannot move it off the truth.
"""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import tensorflow as tf
from scipy import stats

from pide_keras.analysis.facts import Facts
from pide_keras.equation.decisions import SAME_DATE, is_date
from pide_keras.equation.problem import Problem
from pide_keras.paths.choice import choose_scheme
from pide_keras.paths.payoff import payoff
from pide_keras.paths.state import Paths, choose
from pide_keras.paths.walker import Walker
from pide_keras.tensors.rows import repeat
from pide_keras.training.answers import Answer

#: Each side fails once in two hundred times.
STANDARD_ERRORS = float(stats.norm.ppf(0.995))
#: The paths, and the inner ones for each of their steps, are doubled until the interval is this share of the value.
WANTED_WIDTH = 0.008
#: If a doubling leaves more than this share of the width, that is due to the solution and no longer to chance.
LEAST_NARROWING = 0.8
FEWEST_PATHS, MOST_INNER_PATHS = 256, 4_096
#: No doubling goes beyond this many moves of a coordinate, which take about a minute.
MOST_WORK = 6e8
#: A value costs as much as this many moves of a coordinate.
VALUE_WORK = 8
_BLOCK_ENTRIES, _MOST_BLOCK_PATHS = 2**19, 2**16
#: An American right is tried at so many moments. Every fourth of them shows what is missed in between.
MOMENTS, SPARSER = 64, 4
#: The scheme's bias is no part of the interval, so it takes so many times its usual steps.
FINER_STEPS = 2


@dataclass(frozen=True)
class Holder:
    """What a solution says at one time, for the rows of x."""

    value: Callable[[float, np.ndarray], np.ndarray]
    stops: Callable[[float, np.ndarray], np.ndarray]


def has_bounds(problem: Problem) -> bool:
    return problem.stopping is not None and not (problem.control or problem.nonlinearity or problem.events)


def holder_of(answer: Answer) -> Holder:
    """Between two times of the grid, the earlier networks serve."""

    def value(t: float, x: np.ndarray) -> np.ndarray:
        return np.asarray(answer.value(int(answer.index_before(t)))(tf.constant(x.T, answer.dtype)))

    return Holder(value, lambda t, x: answer.stops(int(answer.index_before(t)), np.full(len(x), t), x))


class Interval(NamedTuple):
    lower: float
    upper: float


def excess_interval(facts: Facts, holder: Holder, starts: np.ndarray, seed: int) -> Interval:
    """A 99% interval for the mean over the `starts` of the true value at t=0 less the holder's."""
    game, stated = _Game(facts, holder, seed), holder.value(0.0, starts)
    paths, width = FEWEST_PATHS, np.inf
    while True:
        owners = np.arange(paths) % len(starts)
        lower, upper = (side - stated[owners] for side in game.sides(starts[owners], min(paths, MOST_INNER_PATHS)))
        interval = Interval(float(lower.mean()) - _chance(lower), float(upper.mean()) + _chance(upper))
        paths, earlier_width, width = 2 * paths, width, interval.upper - interval.lower
        is_narrow = width <= WANTED_WIDTH * np.abs(stated).mean() or width > LEAST_NARROWING * earlier_width
        if is_narrow or paths * min(paths, MOST_INNER_PATHS) * game.work_of_a_path > MOST_WORK:
            return interval


def _chance(labels: np.ndarray) -> float:
    """Few paths lose much to a wrong decision, so one more such path counts beside the standard errors."""
    unseen = np.abs(labels - np.median(labels)).max()
    return float(STANDARD_ERRORS * labels.std(ddof=1) / np.sqrt(len(labels)) + unseen / len(labels))


class _Game:
    def __init__(self, facts: Facts, holder: Holder, seed: int) -> None:
        stopping, horizon = facts.problem.stopping, facts.problem.horizon
        assert stopping is not None
        self.dynamics, self.holder, self.dates = facts.dynamics, holder, stopping.times
        self.scheme = choose_scheme(facts, "bridge", None, FINER_STEPS)
        block = min(_BLOCK_ENTRIES >> (self.dynamics.dim - 1).bit_length(), _MOST_BLOCK_PATHS)
        self.walker = Walker(self.scheme, max(block, MOST_INNER_PATHS), seed)
        dates = np.array(self.dates) if self.dates else np.linspace(0, horizon, MOMENTS + 1)
        self.times = [0.0, *dates[(dates > SAME_DATE * horizon) & (dates < (1 - SAME_DATE) * horizon)], horizon]
        moves = sum(self.scheme.moves(end - start) for start, end in pairwise(self.times))
        self.work_of_a_path = moves * self.dynamics.dim / 2 + VALUE_WORK * len(self.times)

    def sides(self, starts: np.ndarray, inner: int) -> tuple[np.ndarray, np.ndarray]:
        """For each start, a label whose mean is below the value and one whose mean is above it."""
        dtype = self.dynamics.dtype
        paths = self.scheme.start(tf.zeros([], dtype), tf.constant(starts.T, dtype))
        martingale, hedged, stopped = np.zeros(len(starts)), [], []
        for now, following in pairwise(self.times):
            may_stop = bool(is_date(self.dates, now, self.times[-1]))
            hedged.append(self._on_stopping(paths) - martingale if may_stop else np.full(len(starts), -np.inf))
            stopped.append(may_stop & np.asarray(paths.alive) & self.holder.stops(now, _states(paths)))
            paths, surprise = self._step(paths, now, following, inner)
            martingale = martingale + surprise
        hedged.append(self._worth(paths, self.times[-1]) - martingale)
        stopped.append(np.ones(len(starts), bool))

        payoffs = np.array(hedged)
        upper = payoffs.max(axis=0)
        if self.dates is None:  # at order one half, the lowest, as much again lies between the moments
            upper += upper - payoffs[::SPARSER].max(axis=0)
        return payoffs[np.argmax(stopped, axis=0), np.arange(len(starts))], upper

    def _step(self, paths: Paths, now: float, following: float, inner: int) -> tuple[Paths, np.ndarray]:
        """Each path goes on as the first of its inner ones. The surprise is how far that is from their mean."""
        count, at_once = paths.time.shape[0], self.walker.batch // inner
        moved, surprises = [], []
        for first in range(0, count, at_once):
            copies = _picked(paths, np.arange(first, first + at_once) % count)
            copies = tf.nest.map_structure(lambda field: repeat(field, inner), copies)
            ends = choose(copies.alive, self.walker.advance(copies, now, following), copies)
            worths = self._worth(ends, following).reshape(at_once, inner)
            moved.append(_picked(ends, np.arange(at_once) * inner))
            surprises.append(worths[:, 0] - worths.mean(axis=1))
        joined = tf.nest.map_structure(lambda *fields: tf.concat(fields, axis=-1)[..., :count], *moved)
        return joined, np.concatenate(surprises)[:count]

    def _on_stopping(self, paths: Paths) -> np.ndarray:
        """A path that has left the domain has what it got there."""
        assert self.dynamics.reward is not None
        return np.asarray(payoff(self.dynamics, paths, self.dynamics.reward(paths.time, paths.state)), np.float64)

    def _worth(self, paths: Paths, time: float) -> np.ndarray:
        if time == self.times[-1]:
            value = self.dynamics.terminal(paths.state)
        else:
            value = tf.constant(self.holder.value(time, _states(paths)), self.dynamics.dtype)
        return np.asarray(payoff(self.dynamics, paths, value), np.float64)


def _picked(paths: Paths, numbers: np.ndarray) -> Paths:
    return tf.nest.map_structure(lambda field: tf.gather(field, numbers, axis=-1), paths)


def _states(paths: Paths) -> np.ndarray:
    return np.asarray(paths.state).T

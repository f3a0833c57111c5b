"""What the networks of a finished solve say: u at each time of the grid, and what to decide."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import tensorflow as tf

from pide_keras.equation.decisions import SAME_DATE, is_date
from pide_keras.networks.base import Columns, Network
from pide_keras.networks.policy import PolicyNetwork
from pide_keras.training.fits import Fit

OfTimeAndState = Callable[[tf.Tensor, tf.Tensor], tf.Tensor]  # as the user writes it


@dataclass(frozen=True)
class Exercise:
    """The terms of a stopping problem, which its answer needs beside the networks."""

    reward: OfTimeAndState
    terminal: OfTimeAndState
    dates: tuple[float, ...] | None
    #: Where the reward is zero, waiting must lose more than this. A smaller loss may be the network's error.
    indifference: float


@dataclass(frozen=True)
class Answer:
    """Each list that is not empty has an entry for each of the times."""

    times: np.ndarray
    networks: Sequence[Network]  # u or, with a stopping right, the value of waiting
    policies: Sequence[PolicyNetwork] = ()
    exercise: Exercise | None = None
    coarser: Sequence[Network] = ()  # for an American right: the value of waiting with half as many dates
    spacing_order: float = 1.0  # what is lost between the dates is in proportion to this power of their spacing

    @property
    def dtype(self) -> str:
        return self.networks[0].variable_dtype

    def value(self, index: int, *, waiting: bool = False) -> Columns:
        """u at a time of the grid or, if `waiting`, just after it."""
        network, exercise, time = self.networks[index], self.exercise, float(self.times[index])
        if exercise is not None and index == len(self.times) - 1:
            return _at_time(exercise.terminal, time)
        if exercise is None or not self.allows(time) or (waiting and exercise.dates is not None):
            return network.predict_columns

        def best(x: tf.Tensor) -> tf.Tensor:
            reward = _at_time(exercise.reward, time)(x)
            value = tf.maximum(reward, network.predict_columns(x))
            if not self.coarser:
                return value
            change = value - tf.maximum(reward, self.coarser[index].predict_columns(x))
            return tf.maximum(reward, value + richardson_gain(self.spacing_order) * change)

        return best

    def at_start(self, x: np.ndarray) -> np.ndarray:
        if self.exercise is None:
            return self.networks[0].at(x)
        return np.asarray(self.value(0)(tf.constant(x.T, self.dtype)), np.float64)

    def allows(self, t: Any) -> np.ndarray:
        """Whether one may stop at each of the times t."""
        return np.zeros(np.shape(t), bool) if self.exercise is None else is_date(self.exercise.dates, t, self.times[-1])

    def index_before(self, t: Any) -> np.ndarray:
        """Of the last time of the grid that is not after t."""
        return np.searchsorted(self.times, t + SAME_DATE * self.times[-1], side="right") - 1

    def stops(self, index: int, t: np.ndarray, x: np.ndarray) -> np.ndarray:
        """For the rows of x, at times t from the grid's time `index` up to the next one."""
        assert self.exercise is not None
        times, states = tf.constant(t, self.dtype), tf.constant(x, self.dtype)
        reward = np.asarray(self.exercise.reward(times, states))
        last = index == len(self.times) - 1
        waiting = np.asarray(self.exercise.terminal(times, states)) if last else self.networks[index].at(x)
        return self.allows(t) & np.where(reward == 0, waiting < -self.exercise.indifference, waiting <= reward)

    def policy_from(self, t: float) -> PolicyNetwork:
        """The policy whose value the networks are: in each time step, the one that is best at its end."""
        return self.policies[min(int(self.index_before(t)) + 1, len(self.times) - 1)]


def richardson_gain(order: float) -> float:
    """The error that is left after halving the steps, as a multiple of the change that this has made."""
    return 1 / (2**order - 1)


def answer_of(fits: Sequence[Fit]) -> Answer:
    """From the fits in order of time."""
    return Answer(np.array([fit.time for fit in fits]), [fit.network for fit in fits])


def _at_time(function: OfTimeAndState, time: float) -> Columns:
    return lambda x: tf.cast(function(tf.zeros_like(x[0]) + time, tf.transpose(x)), x.dtype)

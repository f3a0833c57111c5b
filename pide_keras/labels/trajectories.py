"""Paths from one point that pause at the middle of the horizon, and what f adds along them."""

from typing import NamedTuple

import numpy as np
import tensorflow as tf

from pide_keras.labels.payoff import payoff
from pide_keras.paths.scheme import Scheme
from pide_keras.paths.state import Paths
from pide_keras.randomness.noise import Noise


def from_the_point(scheme: Scheme, count: int) -> Paths:
    """So many paths at t=0, for a region that is a point."""
    dynamics = scheme.dynamics
    point = tf.constant(dynamics.problem.region.lower[:, None], dynamics.dtype)
    return scheme.start(tf.zeros([], dynamics.dtype), tf.tile(point, [1, count]))


class Stop(NamedTuple):
    states: np.ndarray  # [paths, dim]
    discount: np.ndarray  # the factor from this time to t=0

    @classmethod
    def of(cls, paths: Paths) -> "Stop":
        return cls(np.asarray(paths.state, np.float64).T, np.exp(-np.asarray(paths.interest, np.float64)))


class Trajectories:
    def __init__(self, scheme: Scheme, noise: Noise) -> None:
        self._dynamics = dynamics = scheme.dynamics
        zero, half, horizon = (tf.constant(share * dynamics.problem.horizon, dynamics.dtype) for share in (0, 0.5, 1))
        start = from_the_point(scheme, noise.batch)
        middle = scheme.advance(start, zero, half, noise)
        end = scheme.advance(middle, half, horizon, noise)
        self.start, self.middle, self.end = map(Stop.of, (start, middle, end))
        terminal = dynamics.terminal(end.state)
        self.terminal_values = np.asarray(terminal, np.float64)
        #: Of the problem without f, discounted to t=0.
        self.payoffs = np.asarray(payoff(dynamics, end, terminal), np.float64)
        self.term_at_end = self.term(self.end, self.terminal_values)

    def term(self, stop: Stop, u: np.ndarray) -> np.ndarray:
        """∫ f dt over the whole horizon, if f kept its discounted value at this stop. It reads neither t nor ∇u."""
        dynamics = self._dynamics
        x, values = tf.constant(stop.states.T, dynamics.dtype), tf.constant(u, dynamics.dtype)
        source = dynamics.guarded_nonlinearity(tf.zeros_like(values), x, values, tf.zeros_like(x))
        return dynamics.problem.horizon * stop.discount * np.asarray(source, np.float64)

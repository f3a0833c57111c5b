"""Labels along whole paths from one point, which are simulated once for all time steps."""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import tensorflow as tf

from pide_keras.labels.payoff import payoff
from pide_keras.labels.step import Step
from pide_keras.paths.scheme import Scheme
from pide_keras.paths.state import Paths
from pide_keras.randomness.noise import Noise

#: A time counts as one of the paths' own within this share of the horizon.
_SAME_TIME = 1e-9


def from_the_point(scheme: Scheme, count: int) -> Paths:
    """So many paths at t=0, for a region that is a point."""
    dynamics = scheme.dynamics
    point = tf.constant(dynamics.problem.region.lower[:, None], dynamics.dtype)
    return scheme.start(tf.zeros([], dynamics.dtype), tf.tile(point, [1, count]))


class _Stop(NamedTuple):
    states: np.ndarray  # [paths, dim]
    discount: np.ndarray  # the factor from this time to t=0

    @classmethod
    def of(cls, paths: Paths) -> "_Stop":
        return cls(np.asarray(paths.state, np.float64).T, np.exp(-np.asarray(paths.interest, np.float64)))


class Trajectories:
    """A label is φ at the end of its path plus the rule's terms for f on the way. A network enters only through f."""

    def __init__(self, scheme: Scheme, times: Sequence[float], noise: Noise) -> None:
        """`times` run from 0 to the horizon, and hold the middles of the steps too."""
        self._dynamics = dynamics = scheme.dynamics
        self._times = np.array(times)
        legs = [from_the_point(scheme, noise.batch)]
        for start, end in pairwise(tf.constant(time, dynamics.dtype) for time in times):
            legs.append(scheme.advance(legs[-1], start, end, noise))
        self._stops = [_Stop.of(leg) for leg in legs]
        terminal = dynamics.terminal(legs[-1].state)
        self._terminal_values = np.asarray(terminal, np.float64)
        #: Of the problem without f. Like the terms for f from each time on, they are discounted to t=0.
        self._payoffs = np.asarray(payoff(dynamics, legs[-1], terminal), np.float64)
        self._terms = {times[-1]: np.zeros(noise.batch)}

    def _stop(self, time: float) -> _Stop:
        (index,) = np.flatnonzero(np.abs(self._times - time) <= _SAME_TIME * self._times[-1])
        return self._stops[index]

    def states(self, time: float) -> np.ndarray:
        return self._stop(time).states

    def terms(self, step: Step) -> np.ndarray:
        """The rule's ∫ f dt from the step's start to the horizon. The steps must come from the horizon down."""
        if step.start == step.end:
            return self._terms[step.end]
        time, network = (step.end, step.later) if step.middle is None else ((step.start + step.end) / 2, step.middle)
        states, discount = self._stop(time)
        u = self._terminal_values if network is None else network.at(states)
        t, x, u = (tf.constant(each, self._dynamics.dtype) for each in (np.full(len(u), time), states.T, u))
        source = np.asarray(self._dynamics.guarded_nonlinearity(t, x, u, tf.zeros_like(x)), np.float64)
        terms = self._terms[step.end] + (step.end - step.start) * discount * source
        if not step.auxiliary:
            self._terms[step.start] = terms
        return terms

    def labels(self, time: float, terms: np.ndarray, mean_payoff: float) -> np.ndarray:
        """The payoffs are shifted to their true mean, which far more paths have shown."""
        if time == self._times[-1]:
            return self._terminal_values
        return (self._payoffs - self._payoffs.mean() + mean_payoff + terms) / self._stop(time).discount

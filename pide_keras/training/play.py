"""Let paths follow the decisions of an answer."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Protocol

import numpy as np
import tensorflow as tf

from pide_keras.control.policies import PolicySearch
from pide_keras.dynamics.calendar import Occasion, Outcome
from pide_keras.dynamics.coefficients import Dynamics
from pide_keras.equation.decisions import merged
from pide_keras.paths.dated import after_an_event
from pide_keras.paths.payoff import discounted
from pide_keras.paths.state import Paths, choose
from pide_keras.paths.walker import Walker
from pide_keras.training.answers import Answer

#: An American right is considered at so many moments in each time step.
MOMENTS_IN_A_STEP = 8
#: Without a horizon, it is considered at so many in all.
PERPETUAL_MOMENTS = 512


class Player(Protocol):
    def moments(self, horizon: float) -> np.ndarray:
        """The times at which it wants to decide."""

    def decide(self, time: float, x: np.ndarray) -> np.ndarray:
        """Put the policy in force that holds from `time` on. Returns which rows of x stop now."""

    def choose(self, time: float, x: np.ndarray) -> np.ndarray:
        """[batch, m], at the date of an event with actions."""


@dataclass(frozen=True)
class NetworkPlayer:
    answer: Answer
    search: PolicySearch | None

    def moments(self, horizon: float) -> np.ndarray:
        times, exercise = self.answer.times, self.answer.exercise
        if exercise is None or exercise.dates is not None:
            return times
        if len(times) == 1:
            return moments_without_a_horizon(horizon)
        return np.unique([np.linspace(start, end, MOMENTS_IN_A_STEP + 1) for start, end in pairwise(times)])

    def decide(self, time: float, x: np.ndarray) -> np.ndarray:
        answer = self.answer
        if self.search is not None:
            self.search.played.set_weights(answer.policy_from(time).get_weights())
        index = int(answer.index_before(time))
        if not answer.allows(time) or answer.is_horizon(index):  # the terminal value includes the last date
            return np.zeros(len(x), bool)
        return answer.stops(index, np.full(len(x), time), x)

    def choose(self, time: float, x: np.ndarray) -> np.ndarray:
        return self.answer.choice(time, x)


def moments_without_a_horizon(end: float) -> np.ndarray:
    """They are closest at first, since the discount makes the later ones matter less."""
    return end * np.linspace(0, 1, PERPETUAL_MOMENTS + 1) ** 2


def play(
    walker: Walker, starts: np.ndarray, times: Sequence[float], player: Player | None
) -> Iterator[tuple[float, Paths, np.ndarray]]:
    """Yields each of the `times` with the paths then, and with those that have chosen to stop.

    Those are no longer alive, and have the reward in their income. The events of that time have not happened yet.
    """
    dynamics, stopped = walker.scheme.dynamics, np.zeros(len(starts), bool)
    paths = walker.scheme.start(tf.constant(times[0], dynamics.dtype), tf.constant(starts.T, dynamics.dtype))
    moments = np.asarray(times)
    for further in (dynamics.calendar.dates, player.moments(times[-1]) if player else np.zeros(0)):
        moments = merged(moments, np.clip(further, times[0], times[-1]), times[-1])
    for now, following in zip(moments, [*moments[1:], None], strict=True):
        stopping = np.asarray(paths.alive) & (player is not None and player.decide(now, np.transpose(paths.state)))
        if stopping.any():
            assert dynamics.reward is not None
            reward = tf.where(stopping, discounted(dynamics, paths, dynamics.reward(paths.time, paths.state)), 0)
            paths, stopped = (
                paths._replace(alive=paths.alive & ~stopping, income=paths.income + reward),
                stopped | stopping,
            )
        if now in times:
            yield now, paths, stopped
        if following is not None:
            paths = _through_events(dynamics, paths, now, player)
            moved = walker.advance(paths, now, following)
            paths = choose(paths.alive, moved, paths)


def _through_events(dynamics: Dynamics, paths: Paths, time: float, player: Player | None) -> Paths:
    if (found := dynamics.calendar.at(time)) is None:
        return paths
    return after_an_event(dynamics, paths, outcome_of(*found, paths.state, player))


def outcome_of(occasion: Occasion, date: float, x: tf.Tensor, player: Player | None) -> Outcome:
    if occasion.allowed is None:
        return occasion.outcome(date, x)
    assert player is not None
    return occasion.outcome(date, x, tf.constant(player.choose(date, np.asarray(x, np.float64).T).T, x.dtype))

"""Let paths follow the decisions of an answer."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Protocol

import numpy as np
import tensorflow as tf

from pide_keras.control.policies import PolicySearch
from pide_keras.paths.payoff import discounted
from pide_keras.paths.state import Paths, choose
from pide_keras.paths.walker import Walker
from pide_keras.training.answers import Answer

#: An American right is considered at so many moments in each time step.
MOMENTS_IN_A_STEP = 8


class Player(Protocol):
    def moments(self, horizon: float) -> np.ndarray:
        """The times at which it wants to decide."""

    def decide(self, time: float, x: np.ndarray) -> np.ndarray:
        """Put the policy in force that holds from `time` on. Returns which rows of x stop now."""


@dataclass(frozen=True)
class NetworkPlayer:
    answer: Answer
    search: PolicySearch | None

    def moments(self, horizon: float) -> np.ndarray:
        times, exercise = self.answer.times, self.answer.exercise
        if exercise is None or exercise.dates is not None:
            return times
        return np.unique([np.linspace(start, end, MOMENTS_IN_A_STEP + 1) for start, end in pairwise(times)])

    def decide(self, time: float, x: np.ndarray) -> np.ndarray:
        answer = self.answer
        if self.search is not None:
            self.search.played.set_weights(answer.policy_from(time).get_weights())
        index = int(answer.index_before(time))
        if not answer.allows(time) or index == len(answer.times) - 1:  # the terminal value includes the last date
            return np.zeros(len(x), bool)
        return answer.stops(index, np.full(len(x), time), x)


def play(
    walker: Walker, starts: np.ndarray, times: Sequence[float], player: Player | None
) -> Iterator[tuple[float, Paths, np.ndarray]]:
    """Yields each of the `times` with the paths then, and with those that have chosen to stop.

    Those are no longer alive, and have the reward in their income.
    """
    dynamics, stopped = walker.scheme.dynamics, np.zeros(len(starts), bool)
    paths = walker.scheme.start(tf.constant(times[0], dynamics.dtype), tf.constant(starts.T, dynamics.dtype))
    moments = np.union1d(times, np.clip(player.moments(times[-1]) if player else [], times[0], times[-1]))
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
            moved = walker.advance(paths, now, following)
            paths = choose(paths.alive, moved, paths)

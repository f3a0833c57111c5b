"""The audit's paths for a solve with networks."""

from functools import partial

import numpy as np
import tensorflow as tf

from pide_keras.analysis.timeline import thinned
from pide_keras.basics.deadline import Deadline
from pide_keras.equation.decisions import is_date
from pide_keras.preparation.prepare import Prepared
from pide_keras.training.answers import Answer
from pide_keras.training.play import NetworkPlayer
from pide_keras.verification.linearisation import Linearisation
from pide_keras.verification.plain import PlainSimulator
from pide_keras.verification.trial import MOST_BREAKS, Trial, coarsest_times

MOST_CUTS = 4


class NetworkTrial(Trial):
    """Its paths start at the `time`. See `Trial` for the other arguments."""

    def __init__(
        self,
        prepared: Prepared,
        answer: Answer,
        seed: int,
        length: float = 1,
        deadline: Deadline | None = None,
        time: float = 0.0,
        states: np.ndarray | None = None,
    ) -> None:
        facts = prepared.facts
        self.is_deterministic = facts.proved.deterministic
        problem, search, rng = facts.problem, prepared.search, np.random.default_rng([seed, 5])
        nonlinearity = Linearisation(problem, _NearestNetwork(answer)) if problem.nonlinearity else None
        player = NetworkPlayer(answer, search)
        decisions = player.decide if facts.dynamics.decides else None
        stated, policy = (search.problem, search.played.act) if search else (problem, None)

        timeline, dates = facts.measured.timeline, facts.dynamics.calendar.dates
        stops = np.union1d(thinned(timeline.breaks, MOST_BREAKS), thinned(timeline.cuts, MOST_CUTS))
        if decisions:
            stops = np.union1d(stops, answer.times)
        super().__init__(
            PlainSimulator(stated, rng, nonlinearity, decisions, policy, player.choose),
            coarsest_times(time, problem.horizon, stops, dates, facts.measured.time_scales, length),
            partial(answer.at, time),
            entries=facts.proved.dependences.volatility.nonzero.size,
            jumps=facts.measured.expected_jumps,
            length=length,
            deadline=deadline,
            states=states,
        )


class _NearestNetwork:
    """The network that is nearest in time will do: an error in U enters Newton's step only by its square."""

    def __init__(self, answer: Answer) -> None:
        self._answer, self._on_arrays = answer, [network.on_arrays() for network in answer.networks]
        self._is_date = is_date(tuple(answer.calendar.dates), answer.times, answer.times[-1])

    def _index(self, time: float) -> int:
        """The network at a date is u just after its events."""
        nearest = int(np.abs(self._answer.times - time).argmin())
        return nearest - bool(self._is_date[nearest] and self._answer.times[nearest] > time)

    def value(self, time: float, x: np.ndarray) -> np.ndarray:
        return self._on_arrays[self._index(time)](x)

    def with_gradient(self, time: float, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        u, columns = self._answer.networks[self._index(time)].with_gradient(tf.constant(x.T, self._answer.dtype))
        return np.asarray(u), np.asarray(columns).T

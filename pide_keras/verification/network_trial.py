"""The audit's paths for a solve with networks."""

from functools import partial

import numpy as np
import tensorflow as tf

from pide_keras.analysis.timeline import thinned
from pide_keras.basics.deadline import Deadline
from pide_keras.equation.decisions import is_date
from pide_keras.training.answers import Answer
from pide_keras.training.plan import Plan
from pide_keras.training.play import NetworkPlayer
from pide_keras.verification.linearisation import Linearisation
from pide_keras.verification.plain import PlainSimulator
from pide_keras.verification.trial import MOST_BREAKS, Trial, coarsest_times

MOST_CUTS = 4
#: Each time step adds to the error of the first network. On the HJB equation u is off by 2 to 2.5 times as much.
EXTRAPOLATION_GROWTH = 2.5


class NetworkTrial(Trial):
    """Its paths start at the `time`. See `Trial` for the other arguments."""

    def __init__(
        self,
        plan: Plan,
        answer: Answer,
        length: float = 1,
        deadline: Deadline | None = None,
        time: float = 0.0,
        states: np.ndarray | None = None,
    ) -> None:
        self.facts = facts = plan.facts
        self._answer, self._is_perpetual = answer, plan.prepared.fading > 0
        self.is_deterministic = facts.proved.deterministic
        problem, search, rng = facts.problem, plan.prepared.search, np.random.default_rng([plan.seed, 5])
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

    def extrapolation(self) -> float:
        """The error in u that follows from that of the network for φ, where the last simulation's paths ended.

        Those paths drift by ∂f/∂grad, so they go where the value is decided. If the solver's paths rarely go there,
        all networks extrapolate, and this one shows by how much. The gap alone would show only a part of it.
        """
        return abs(float(np.sum(self._errors_at_ends()[1])))

    def error_beyond(self, lower: list[float], upper: list[float]) -> float:
        """The part of `extrapolation` that arises outside the box in which the network for φ was trained.

        Within it, that network also rounds any kink, which the labels never see.
        """
        ends, errors = self._errors_at_ends()
        return abs(float(np.sum(errors[((ends < lower) | (ends > upper)).any(axis=1)])))

    def _errors_at_ends(self) -> tuple[np.ndarray, np.ndarray]:
        """Where the living paths ended, and what each adds to the error. There are none unless f reads ∇u."""
        simulator, dynamics = self._simulator, self.facts.dynamics
        if not self.facts.proved.dependences.nonlinearity.gradient or not simulator.alive.any() or self._is_perpetual:
            return np.zeros((0, dynamics.dim)), np.zeros(0)
        ends = simulator.x[simulator.alive]
        columns = tf.constant(ends.T, dynamics.dtype)
        errors = np.nan_to_num(self._answer.networks[-1].predict_columns(columns) - dynamics.terminal(columns))
        return ends, EXTRAPOLATION_GROWTH * simulator.factor[simulator.alive] * errors / self.paths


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

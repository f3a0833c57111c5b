"""The starts of one audit, and the plain simulator's labels from them."""

import math
from itertools import pairwise
from time import perf_counter

import numpy as np
import tensorflow as tf

from pide_keras.analysis.facts import Facts
from pide_keras.analysis.timeline import thinned
from pide_keras.basics.deadline import Deadline
from pide_keras.equation.decisions import merged
from pide_keras.equation.sampling import spread_points
from pide_keras.training.answers import Answer
from pide_keras.training.plan import Plan
from pide_keras.training.play import NetworkPlayer
from pide_keras.verification.linearisation import Linearisation
from pide_keras.verification.plain import PlainSimulator

#: The coarsest simulation has at least this many steps. Each finer level divides every step into REFINEMENT parts.
COARSE_STEPS, REFINEMENT = 8, 4
MOST_BREAKS, MOST_CUTS = 64, 4
#: The moves of single coordinates that an audit may simulate. This takes about half a second.
WORK = 1.5e6
FEWEST_PATHS, MOST_PATHS = 128, 2**15
#: A path with more moves than this makes even the fewest paths too slow to audit.
MOST_MOVES = 1e6
#: An evaluation of the networks and their gradients costs as much as this many moves of a coordinate.
NETWORK_MOVES = 8
#: Each time step adds to the error of the first network. On the HJB equation u is off by 2 to 2.5 times as much.
EXTRAPOLATION_GROWTH = 2.5


class Trial:
    """`length` multiplies the work. Paths start at the `time`, from the region unless there are other `states`."""

    def __init__(
        self,
        plan: Plan,
        answer: Answer,
        length: float = 1,
        deadline: Deadline | None = None,
        time: float = 0.0,
        states: np.ndarray | None = None,
    ) -> None:
        self._deadline, self.time = deadline or Deadline(), time
        self.facts = facts = plan.facts
        self._is_perpetual = plan.prepared.fading > 0
        problem, search, rng = facts.problem, plan.prepared.search, np.random.default_rng([plan.seed, 5])
        nonlinearity = None
        if problem.nonlinearity is not None:
            nonlinearity = Linearisation(problem, answer.times, answer.networks, answer.calendar.dates)
        player = NetworkPlayer(answer, search)
        decisions = player.decide if facts.dynamics.decides else None
        stated, policy = (search.problem, search.played.act) if search else (problem, None)
        self._simulator = PlainSimulator(stated, rng, nonlinearity, decisions, policy, player.choose)
        times = _coarsest_times(facts, answer, length)
        self._times = merged([time], times[times > time], problem.horizon)

        entries = facts.proved.dependences.volatility.nonzero.size + NETWORK_MOVES * bool(nonlinearity or decisions)
        self._moves = (1 + REFINEMENT) * len(
            self._times
        ) * entries + 2 * facts.measured.expected_jumps * facts.dynamics.dim
        self.paths = int(max(min(length * WORK / self._moves, length * MOST_PATHS), FEWEST_PATHS))
        self.starts = spread_points(problem.region, self.paths, rng)
        if states is not None:
            self.starts = np.resize(states, self.starts.shape)
        self.seconds = 0.0
        self._labels: dict[int, np.ndarray | None] = {}

    def steps(self, level: int) -> int:
        return (len(self._times) - 1) * REFINEMENT**level

    def labels(self, level: int) -> np.ndarray | None:
        """One for each start, or None if the simulation says nothing. Each level is simulated once."""
        if level not in self._labels:
            self._deadline.require((REFINEMENT - 1) * self.seconds, grace=True)
            began = perf_counter()
            self._labels[level] = self._simulate(level)
            self.seconds += perf_counter() - began
        return self._labels[level]

    def _simulate(self, level: int) -> np.ndarray | None:
        if self._moves > MOST_MOVES:
            return None
        cells = [np.linspace(start, end, REFINEMENT**level + 1)[1:] for start, end in pairwise(self._times)]
        try:
            with np.errstate(all="ignore"):
                labels = self._simulator.labels(self.starts, np.concatenate([[self.time], *cells]))
        except (tf.errors.InvalidArgumentError, ValueError):  # an Euler step went where no path can
            return None
        usable = np.isfinite(labels).all() and (self.facts.proved.deterministic or labels.any())
        return labels if usable else None

    def extrapolation(self, answer: Answer) -> float:
        """The error in u that follows from that of the network for φ, where the last simulation's paths ended.

        Those paths drift by ∂f/∂grad, so they go where the value is decided. If the solver's paths rarely go there,
        all networks extrapolate, and this one shows by how much. The gap alone would show only a part of it.
        """
        return abs(float(np.sum(self._errors_at_ends(answer)[1])))

    def error_beyond(self, answer: Answer, lower: list[float], upper: list[float]) -> float:
        """The part of `extrapolation` that arises outside the box in which the network for φ was trained.

        Within it, that network also rounds any kink, which the labels never see.
        """
        ends, errors = self._errors_at_ends(answer)
        return abs(float(np.sum(errors[((ends < lower) | (ends > upper)).any(axis=1)])))

    def _errors_at_ends(self, answer: Answer) -> tuple[np.ndarray, np.ndarray]:
        """Where the living paths ended, and what each adds to the error. There are none unless f reads ∇u."""
        simulator, dynamics = self._simulator, self.facts.dynamics
        if not self.facts.proved.dependences.nonlinearity.gradient or not simulator.alive.any() or self._is_perpetual:
            return np.zeros((0, dynamics.dim)), np.zeros(0)
        ends = simulator.x[simulator.alive]
        columns = tf.constant(ends.T, dynamics.dtype)
        errors = np.nan_to_num(answer.networks[-1].predict_columns(columns) - dynamics.terminal(columns))
        return ends, EXTRAPOLATION_GROWTH * simulator.factor[simulator.alive] * errors / self.paths


def _coarsest_times(facts: Facts, answer: Answer, length: float) -> np.ndarray:
    stops = np.union1d(
        thinned(facts.measured.timeline.breaks, MOST_BREAKS), thinned(facts.measured.timeline.cuts, MOST_CUTS)
    )
    if facts.dynamics.decides:
        stops = np.union1d(stops, answer.times)
    # Stops divide the horizon too. The coarsest steps must still be stable, so a time scale has two.
    usual = max(COARSE_STEPS * math.sqrt(length) - len(stops), COARSE_STEPS / 2)
    steps = math.ceil(max(usual, min(2 * facts.measured.time_scales, MOST_BREAKS)))
    times = np.union1d(np.linspace(0, facts.problem.horizon, steps + 1), stops)
    return merged(facts.dynamics.calendar.dates, times, facts.problem.horizon)

"""Test a solution against the plain simulator: from starts ξ, the label minus u(0, ξ) must have mean zero."""

import math
import time
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import Literal

import numpy as np
import tensorflow as tf

from pide_keras.analysis.timeline import thinned
from pide_keras.equation.sampling import spread_points
from pide_keras.randomness.tail_index import tail_index
from pide_keras.stepping.answers import Answer
from pide_keras.stepping.plan import Plan
from pide_keras.stepping.play import decide
from pide_keras.verification.linearisation import Linearisation
from pide_keras.verification.plain import PlainSimulator

#: A warning means an error above this share of the mean of |u|.
TOLERATED_ERROR = 0.01
#: A sound solve strays by so many standard errors less than once in a million tests.
STANDARD_ERRORS = 5.0
#: Rare labels that were not drawn may be worth this many of the largest one that was.
UNSEEN_LABELS = 6.0
#: The very largest labels of a tail without a mean seldom lie so close together that they show this Pareto index.
CLUSTER_INDEX = 3.0
#: The starts are also tested in this many groups, by their value of u, so that errors of two signs cannot cancel.
GROUPS = 4
#: The coarsest simulation has at least this many steps. Each finer one divides every step into REFINEMENT parts.
COARSE_STEPS, REFINEMENT, FINEST_LEVEL = 8, 4, 3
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

Outcome = Literal["passed", "passed without shortcuts", "failed", "inconclusive"]


@dataclass(frozen=True)
class Audit:
    """Errors are means over the region, in the units of u. They are None if the audit is inconclusive."""

    outcome: Outcome
    gap: float | None  # the plain simulation's value less the solution's
    detectable: float | None  # the smallest such gap that would have failed
    proven_error: float  # the mean absolute error that chance and the plain scheme's bias cannot explain
    extrapolation: float  # see `_Trial.extrapolation`
    paths: int
    steps: int
    seconds: float


@dataclass(frozen=True)
class _Gaps:
    """Label minus u(0, ξ) in one simulation: first over all starts, and then in each group."""

    mean: np.ndarray
    chance: np.ndarray  # how far from its expectation the mean may lie
    steps: int


class _Inconclusive(Exception):
    """The plain simulation says nothing about this problem."""


def audit(plan: Plan, answer: Answer, length: float = 1) -> Audit:
    """`length` multiplies the work. A suspect solve is simulated again in finer steps before it fails."""
    began = time.perf_counter()
    trial = _Trial(plan, answer, length)
    try:
        first, coarse = trial.coarsest()
        fine = trial.simulate(first + 1)
        for level in range(first + 2, FINEST_LEVEL + 1):
            if _agrees(coarse, fine, trial.tolerance) or (
                level == FINEST_LEVEL and _fails(coarse, fine, trial.tolerance, 2)
            ):
                break
            coarse, fine = fine, trial.simulate(level)
    except _Inconclusive:
        return Audit("inconclusive", None, None, 0.0, 0.0, trial.paths, 0, time.perf_counter() - began)
    excess = _excess(coarse, fine, 1)
    return Audit(
        outcome="failed" if _fails(coarse, fine, trial.tolerance, 1) else "passed",
        gap=float(fine.mean[0]),
        detectable=max(float(abs(fine.mean[0]) - excess[0]), trial.tolerance),
        proven_error=max(float(excess[0]), float(excess[1:].clip(0).mean())),
        extrapolation=trial.extrapolation(),
        paths=trial.paths,
        steps=fine.steps,
        seconds=time.perf_counter() - began,
    )


def _agrees(coarse: _Gaps, fine: _Gaps, tolerance: float) -> bool:
    """Whether the gap vanishes once the bias of a first-order scheme is taken out, give or take that bias."""
    bias = (coarse.mean - fine.mean) / (REFINEMENT - 1)
    return bool((np.abs(fine.mean - bias) <= np.maximum(fine.chance + np.abs(bias), tolerance)).all())


def _fails(coarse: _Gaps, fine: _Gaps, tolerance: float, caution: float) -> bool:
    return bool(((_excess(coarse, fine, caution) > 0) & (np.abs(fine.mean) > tolerance)).any())


def _excess(coarse: _Gaps, fine: _Gaps, caution: float) -> np.ndarray:
    """The gap beyond chance and bias. The bias is within the last refinement's change even at order one half."""
    return np.abs(fine.mean) - fine.chance - caution * np.abs(coarse.mean - fine.mean)


class _Trial:
    """The starts of one audit, and simulations from them."""

    def __init__(self, plan: Plan, answer: Answer, length: float) -> None:
        facts, problem, networks = plan.facts, plan.facts.problem, answer.networks
        rng = np.random.default_rng([plan.seed, 5])
        nonlinearity = None if problem.nonlinearity is None else Linearisation(problem, answer.times, networks)
        decisions = partial(decide, answer, plan.search) if facts.decides else None
        stated, policy = (plan.search.problem, plan.search.played.act) if plan.search else (problem, None)
        self._simulator = PlainSimulator(stated, rng, nonlinearity, decisions, policy)
        self._dynamics = facts.dynamics
        self._terminal_network = networks[-1] if facts.dependences.nonlinearity.gradient else None
        self._random = not facts.deterministic
        stops = np.union1d(thinned(facts.timeline.breaks, MOST_BREAKS), thinned(facts.timeline.cuts, MOST_CUTS))
        stops = np.union1d(stops, answer.times if facts.decides else [])
        # Stops divide the horizon too. The coarsest steps must still be stable, so a time scale has two.
        usual = max(COARSE_STEPS * math.sqrt(length) - len(stops), COARSE_STEPS / 2)
        even = np.linspace(0, problem.horizon, math.ceil(max(usual, min(2 * facts.time_scales, MOST_BREAKS))) + 1)
        self._times = np.union1d(even, stops)

        entries = facts.dependences.volatility.nonzero.size + NETWORK_MOVES * (
            nonlinearity is not None or facts.decides
        )
        self._moves = (1 + REFINEMENT) * len(self._times) * entries + 2 * facts.expected_jumps * facts.dynamics.dim
        self.paths = int(np.clip(length * WORK / self._moves, FEWEST_PATHS, length * MOST_PATHS))
        self._starts = spread_points(problem.region, self.paths, rng)
        self._values = answer.at_start(self._starts)
        self.tolerance = TOLERATED_ERROR * float(np.abs(self._values).mean())

    def extrapolation(self) -> float:
        """The error in u that follows from that of the network for φ, where the last simulation's paths ended.

        Those paths drift by ∂f/∂grad, so they go where the value is decided. If the solver's paths rarely go there,
        all networks extrapolate, and this one shows by how much. The gap alone would show only a part of it.
        """
        simulator = self._simulator
        if self._terminal_network is None or not simulator.alive.any():
            return 0.0
        ends = tf.constant(simulator.x[simulator.alive].T, self._dynamics.dtype)
        errors = np.asarray(self._terminal_network.predict_columns(ends) - self._dynamics.terminal(ends))
        mean_error = float(np.sum(simulator.factor[simulator.alive] * np.nan_to_num(errors))) / self.paths
        return EXTRAPOLATION_GROWTH * abs(mean_error)

    def coarsest(self) -> tuple[int, _Gaps]:
        """The first level that gives an answer. The longest steps may be too wild for that."""
        try:
            return 0, self.simulate(0)
        except _Inconclusive:
            return 1, self.simulate(1)

    def simulate(self, level: int) -> _Gaps:
        if self._moves > MOST_MOVES:
            raise _Inconclusive
        cells = [np.linspace(start, end, REFINEMENT**level + 1)[1:] for start, end in pairwise(self._times)]
        times = np.concatenate([[0.0], *cells])
        try:
            with np.errstate(all="ignore"):
                labels = self._simulator.labels(self._starts, times)
        except (tf.errors.InvalidArgumentError, ValueError) as error:  # an Euler step went where no path can
            raise _Inconclusive from error
        if not np.isfinite(labels).all() or (self._random and not labels.any()):
            raise _Inconclusive
        gaps = labels - self._values
        groups = [gaps, *np.array_split(gaps[np.argsort(self._values, kind="stable")], GROUPS)]
        chances = np.array([_chance(group) for group in groups])
        if not np.isfinite(chances[0]):
            raise _Inconclusive
        return _Gaps(np.array([group.mean() for group in groups]), chances, len(times) - 1)


def _chance(gaps: np.ndarray) -> float:
    """How far a sample's mean may lie from the true one. With a heavy tail, the standard error understates that."""
    count, deviations = len(gaps), np.abs(gaps - np.median(gaps))
    unseen = UNSEEN_LABELS * deviations.max()
    largest = math.isqrt(count)
    index, level = tail_index(deviations, largest)
    if index <= 1:  # a cluster of rare large labels, such as crashes, looks like that from below, but not from within
        largest = math.isqrt(largest)
        index, level = tail_index(deviations, largest)
        index *= index >= CLUSTER_INDEX
    if index <= 1:
        return math.inf
    if index < 2:  # a Pareto tail beyond the usual largest draw holds this much
        unseen = max(unseen, UNSEEN_LABELS * level * largest ** (1 / index) / (index - 1))
    return float(STANDARD_ERRORS * gaps.std() / math.sqrt(count) + unseen / count)

"""All that is known about a problem, as one frozen value.

A shortcut does less work for the same law of the paths. Each one rests on a dependence that the functions' graphs
prove. What the pilot shows only sets the number and the places of steps, and which draws are made more often.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import tensorflow as tf

from pide_keras.analysis import kinks, scales
from pide_keras.analysis.dependence import Dependence, Dependences, trace_all
from pide_keras.analysis.edges import Edges, find_edges
from pide_keras.analysis.merging import merged_clocks
from pide_keras.analysis.pilot import Pilot, run_pilot
from pide_keras.analysis.symmetry import is_exchangeable
from pide_keras.analysis.tails import treat_tails
from pide_keras.analysis.timeline import MOST_STOPS, Timeline, make_timeline
from pide_keras.dynamics.coefficients import Dynamics
from pide_keras.equation.feedback import Feedback
from pide_keras.equation.problem import Problem

#: Up to this steepness, the explicit rules are stable and accurate with a few dozen even steps.
MOST_EXPLICIT_STEEPNESS = 4.0


@dataclass(frozen=True)
class Facts:
    dynamics: Dynamics
    dependences: Dependences
    pilot: Pilot
    timeline: Timeline
    edges: Edges | None
    expected_rings: tuple[float, ...]  # of each clock, on one path
    time_scales: float  # see `scales.time_scales`
    constant_boundary: float | None  # the boundary value, if it is one number
    doubts: tuple[str, ...]  # reasons why no solve of this problem can be trusted
    shortcuts: bool
    pushed: bool  # whether the drift will be changed, so that every coordinate may move
    steepness: float  # see `scales.steepness`; zero if the recipe has no transport
    steep: bool  # whether f makes the explicit rules unstable even without a boundary
    exchangeable: bool
    feedback: Feedback | None  # the policy that the paths follow
    fading: float = 0.0  # if the horizon stands for an infinite one: the rate at which later times lose their weight

    @property
    def problem(self) -> Problem:
        return self.dynamics.problem

    @property
    def expected_jumps(self) -> float:
        return sum(self.expected_rings)

    @property
    def actions(self) -> int:
        return self.feedback.actions if self.feedback else 0

    @property
    def decides(self) -> bool:
        return self.actions > 0 or self.problem.stopping is not None

    @cached_property
    def terminal_jumps(self) -> bool:
        return kinks.terminal_jumps(self.dynamics, self.pilot)

    @cached_property
    def terminal_on_pilot(self) -> tuple[tf.Tensor, tf.Tensor]:
        """φ and its gradient at the pilot's states."""
        return self.dynamics.terminal_with_gradient(self.pilot.states)

    def stiffness(self, t: tf.Tensor) -> float:
        return scales.stiffness(self.dynamics, t, self.pilot.states, *self.terminal_on_pilot)

    @property
    def pushed_at_a_boundary(self) -> bool:
        return self.pushed and self.dynamics.faces is not None

    @property
    def explicit_at_a_boundary(self) -> bool:
        """Whether f is given a network's ∇u near a boundary, with no transport to keep that stable."""
        return self.dependences.nonlinearity.gradient and self.problem.domain is not None and not self.pushed

    def follows_state(self, function: Dependence) -> bool:
        """Whether the state's moves can change a function's value along a path."""
        return not self.shortcuts or function.reads(self.dependences.moving | self.pushed)

    def frozen(self, function: Dependence) -> bool:
        """Whether a function keeps its value along each path."""
        return not function.time and not self.follows_state(function)

    @property
    def motions(self) -> list[int]:
        """The Brownian motions that move something."""
        nonzero = self.dependences.volatility.nonzero
        used = nonzero if nonzero.ndim == 1 else nonzero.any(axis=0)
        return np.flatnonzero(used | (not self.shortcuts)).tolist()

    @property
    def deterministic(self) -> bool:
        return not self.dependences.diffusing.any() and not self.dynamics.clocks

    @property
    def weighted(self) -> bool:
        """Whether paths carry the weights of importance sampling."""
        return any(clock.law.weighted for clock in self.dynamics.clocks)

    @property
    def has_tables(self) -> bool:
        """Whether every size can be drawn from a uniform number. Tables are a shortcut too."""
        return all(self.shortcuts and clock.law.pieces is not None for clock in self.dynamics.clocks)

    def sums_jumps(self, clock: int) -> bool:
        """Whether jumps of this clock that happen in one state are drawn as their sum."""
        return self.shortcuts and self.dependences.effects[clock].linear and self.dynamics.clocks[clock].law.summable

    @property
    def summable_jumps(self) -> bool:
        """Whether all jumps in a time step can be replaced by one draw for each clock, without error."""
        clocks = range(len(self.dynamics.clocks))
        return all(self.sums_jumps(clock) and self.dependences.additive(clock) for clock in clocks)

    @property
    def passive_jumps(self) -> bool:
        """Whether nothing depends on the jumps until the end, and their effect does not depend on when."""
        return self.shortcuts and _jumps_are_passive(self.dynamics, self.dependences, self.pushed)

    def ignores(self, coordinates: np.ndarray) -> bool:
        """Whether no coefficient depends on the masked coordinates, so that a path shifted in them is a path."""
        read = any(each.reads(coordinates) for each in self.dependences.coefficients)
        return self.shortcuts and not read and self.dynamics.walls is None


def analyse(
    problem: Problem,
    *,
    shortcuts: bool = True,
    transport: bool = False,
    importance: bool = True,
    feedback: Feedback | None = None,
    starts: np.ndarray | None = None,
) -> Facts:
    """`transport` says that ∂f/∂grad will join the drift where needed; `starts` are further starts.

    Without `importance`, jumps are drawn from their own law however heavy its tail, and paths carry no weights.
    `feedback` is the policy within the functions, which will change.
    """
    dynamics = Dynamics(problem)
    dependences = trace_all(dynamics)
    if shortcuts and (clocks := merged_clocks(dynamics, dependences)):
        dynamics = dynamics.with_clocks(clocks)
        dependences = trace_all(dynamics)
    pilot = run_pilot(dynamics, dependences, starts)
    transport = transport and dependences.nonlinearity.gradient
    steepness, steep = _steepness(dynamics, pilot) if transport else (0.0, False)
    pushed = transport and (problem.domain is not None or steep)

    counts = scales.expected_jumps(dynamics, pilot)
    decides = feedback is not None or problem.stopping is not None
    tails = treat_tails(dynamics, dependences, pilot, counts, stepwise=decides or problem.nonlinearity is not None)
    dynamics = dynamics.with_clocks(tails.clocks) if importance else dynamics
    interacting = not _jumps_are_passive(dynamics, dependences, pushed) or any(
        each.reads(dependences.moving) for each in dependences.coefficients
    )
    timeline = make_timeline(dynamics, dependences, pilot, interacting=interacting)
    doubts = tails.doubts
    if not timeline.resolved:
        doubts.append(
            f"A function changes too often in time for {MOST_STOPS:,} steps to follow it. "
            "Replace its fastest changes by their average, or shorten the horizon."
        )
    return Facts(
        dynamics=dynamics,
        dependences=dependences,
        pilot=pilot,
        timeline=timeline,
        edges=find_edges(dynamics, dependences, pilot),
        expected_rings=tuple(counts),
        time_scales=scales.time_scales(dynamics, pilot),
        constant_boundary=_constant_boundary(dynamics, dependences, pilot, shortcuts),
        doubts=tuple(doubts),
        shortcuts=shortcuts,
        pushed=pushed,
        steepness=steepness,
        steep=steep,
        exchangeable=feedback is None and is_exchangeable(dynamics, pilot),
        feedback=feedback,
    )


def _constant_boundary(dynamics: Dynamics, dependences: Dependences, pilot: Pilot, shortcuts: bool) -> float | None:
    if dynamics.faces is not None and not (shortcuts and dependences.boundary.constant):
        return None
    return float(dynamics.boundary(pilot.times[:1], pilot.states[:, :1])[0])


def _jumps_are_passive(dynamics: Dynamics, dependences: Dependences, pushed: bool) -> bool:
    if dynamics.walls is not None:
        return False
    if dynamics.faces is not None or any(each.reads(dependences.jumping) for each in dependences.coefficients):
        return False
    return not any(effect.time or effect.reads(dependences.moving | pushed) for effect in dependences.effects)


def _steepness(dynamics: Dynamics, pilot: Pilot) -> tuple[float, bool]:
    """How steep f is, and whether that is too steep for the explicit rules."""
    slopes = scales.drift_slopes(dynamics, pilot)
    steepness = scales.steepness(dynamics, slopes)
    if steepness > MOST_EXPLICIT_STEEPNESS:
        return steepness, True
    may_ripple = steepness > 0 and dynamics.problem.domain is None
    return steepness, may_ripple and scales.outruns_noise(dynamics, pilot, slopes)

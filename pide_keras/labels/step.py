"""The label of one regression: the linear payoff over an interval, plus the rule's term for f."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, NamedTuple, Protocol

import numpy as np
import tensorflow as tf

from pide_keras import rows
from pide_keras.equation.decisions import is_date
from pide_keras.kernels import value_and_gradient
from pide_keras.labels.payoff import discounted, payoff, weight_correction
from pide_keras.paths.mesh import EARLY, LATE
from pide_keras.paths.scheme import Scheme
from pide_keras.paths.state import Paths
from pide_keras.randomness.noise import Noise

#: A guard has acted if it changed a derivative by more than this share, which rounding does not.
_GUARD_ROUNDING = 1e-5


class Network(Protocol):
    """What a label needs of a fitted network."""

    scale: Any  # the standard deviations of its training set, as a [dim, 1] weight

    def predict_columns(self, x: tf.Tensor) -> tf.Tensor: ...

    def with_gradient(self, x: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]: ...

    def at(self, points: np.ndarray) -> np.ndarray: ...

    def get_weights(self) -> list[Any]: ...

    def set_weights(self, weights: list[Any]) -> None: ...


@dataclass(frozen=True)
class Step:
    """One regression: u at `start`, from u at `end`, with f taken at the middle if there is a network for it."""

    index: int  # counts the networks in the order of their training
    start: float
    end: float
    later: Network | None = None  # u at `end`; None where the terminal condition serves
    middle: Network | None = None
    auxiliary: bool = False  # whether this is itself the network for the middle of a step
    coarsening: int = 1  # the scheme's steps are this many times as long as usual, for a comparison


class Tally(NamedTuple):
    """Shares and sizes over one batch, for the solution's report and for noticing divergence."""

    escaped: tf.Tensor  # the share of paths that ended outside the next training set
    guarded: tf.Tensor  # the share of evaluations of f in which the guard acted
    largest_payoff: tf.Tensor
    largest_term: tf.Tensor  # of the rule's term for f
    typical_term: tf.Tensor


class Labels(NamedTuple):
    values: tf.Tensor  # [batch]
    tally: Tally | None  # None if there is neither a later network nor a nonlinearity
    legs: list[Paths]  # at the middle, if the rule stops there, and at the end


class StepLabels:
    """Holds the current step in variables, so that one compiled graph serves every time step."""

    def __init__(self, scheme: Scheme, blank: Callable[[], Network] | None) -> None:
        self.scheme, self.dynamics = scheme, scheme.dynamics
        self.problem, dtype = self.dynamics.problem, self.dynamics.dtype
        self.start, self.end = tf.Variable(0, dtype=dtype), tf.Variable(0, dtype=dtype)
        self._at_horizon = tf.Variable(True)
        self._has_network = tf.Variable(False)
        self._may_stop = tf.Variable(False)
        self._bounds = tf.Variable(tf.zeros([2, self.dynamics.dim, 1], dtype))
        self._later = None if blank is None else blank()
        self._middle = None if blank is None or self.problem.nonlinearity is None else blank()

    def load(self, step: Step) -> None:
        self.start.assign(step.start)
        self.end.assign(step.end)
        self.scheme.mesh.share.assign(1 / step.coarsening)
        self._at_horizon.assign(step.end == self.problem.horizon)
        if self.problem.stopping is not None:
            self._may_stop.assign(bool(is_date(self.problem.stopping.times, step.end, self.problem.horizon)))
        self._has_network.assign(step.later is not None)
        for slot, network in ((self._later, step.later), (self._middle, step.middle)):
            if slot is not None and network is not None:
                slot.set_weights(network.get_weights())

    def has_two_legs(self, step: Step) -> bool:
        """Which of the two graphs serves the step: the `midpoint` of `draw`."""
        return step.middle is not None

    def watch_for_escapes(self, lower: list[float], upper: list[float]) -> None:
        self._bounds.assign(tf.cast(tf.stack([lower, upper]), self.dynamics.dtype)[..., None])

    def continuation(self, x: tf.Tensor) -> tf.Tensor:
        """u at the end of the step. At the horizon it is the exact terminal condition, even with a kink."""
        exact = self.dynamics.terminal(x)
        if self._later is None:
            return exact
        value = self._later.predict_columns(x)
        if self.dynamics.reward is not None:
            reward = self.dynamics.reward(tf.zeros_like(value) + self.end, x)
            value = tf.where(self._may_stop, tf.maximum(value, reward), value)
        return tf.where(self._at_horizon, exact, value)

    def slope(self, x: tf.Tensor) -> tf.Tensor:
        """The gradient of `continuation`, outside graphs. A network's own is quicker than automatic differentiation."""
        if self._later is None or self._at_horizon:
            return value_and_gradient(self.dynamics.terminal, x)[1]
        if self._may_stop:
            return value_and_gradient(self.continuation, x)[1]
        return self._later.with_gradient(x)[1]

    def _arguments(self, x: tf.Tensor, midpoint: bool) -> tuple[tf.Tensor, tf.Tensor]:
        """u and ∇u for f. Outside the domain, they are those at its nearest point."""
        if self.dynamics.faces is not None:
            x = self.dynamics.faces.pull_inside(x)
        network = self._middle if midpoint else self._later
        assert network is not None
        fitted = network.with_gradient(x) if self._needs_gradient else (network.predict_columns(x), tf.zeros_like(x))
        holds = self._holds_network(midpoint)
        if holds is None:
            return fitted
        exact = (
            self.dynamics.terminal_with_gradient(x) if self._needs_gradient else (self.dynamics.terminal(x), fitted[1])
        )
        return tf.where(holds, fitted[0], exact[0]), tf.where(holds, fitted[1], exact[1])

    def _holds_network(self, midpoint: bool) -> tf.Tensor | None:
        """Whether f takes u from a network and not from the terminal condition. None if it always does."""
        return None if midpoint else self._has_network

    @property
    def _needs_gradient(self) -> bool:
        """Otherwise zero stands in for it."""
        facts = self.scheme.facts
        return not facts.shortcuts or facts.dependences.nonlinearity.gradient or self.problem.guard is not None

    def _source(self, t: tf.Tensor, x: tf.Tensor, u: tf.Tensor, grad: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
        """f, and where the guard acted."""
        safe = self.dynamics.guarded(t, x, u, grad)
        return self.dynamics.nonlinearity(t, x, u, safe), guard_acted(grad, safe)

    def draw(self, points: tf.Tensor, noise: Noise, *, midpoint: bool, drivers: bool = False) -> Labels:
        """Labels for [dim, points] states; consecutive paths of the batch start from the same point."""
        start, end = self.start.value(), self.end.value()
        stops = [start, self._pause(), end] if midpoint else [start, end]
        paths = self.scheme.start(start, repeat(points, noise.batch // points.shape[1]), drivers=drivers)
        legs, controls = self._run(paths, points, stops, noise)
        values, tally = noise.fuse(self._settle)(legs, controls)
        return Labels(values + weight_correction(self.dynamics, paths.state, legs[-1]), tally, legs)

    def _pause(self) -> tf.Tensor:
        """The time between two legs."""
        return (self.start + self.end) / 2

    def _run(self, paths: Paths, points: tf.Tensor, stops: list[tf.Tensor], noise: Noise) -> tuple[list[Paths], list]:
        """The paths at each stop after the first, and whatever else `_term` needs of the way there."""
        legs = [paths]
        for leg, (start, end) in enumerate(pairwise(stops)):
            legs.append(self.scheme.advance(legs[-1], start, end, noise.for_leg(leg, len(stops) - 1)))
        return legs[1:], []

    def _term(self, legs: list[Paths], controls: list) -> tuple[tf.Tensor, tf.Tensor]:
        """The rule's value of ∫ f dt, and where the guard acted."""
        first, duration = legs[0], legs[-1].time - self.start
        arguments = self._arguments(first.state, len(legs) > 1)
        if len(legs) == 1 or not self.scheme.facts.dependences.nonlinearity.time:
            source, guarded = self._source(first.time, first.state, *arguments)
            return duration * source, guarded
        # Where f itself depends on t, two Gauss points follow that far better than the middle alone.
        early, guarded = self._source(self.start + EARLY * duration, first.state, *arguments)
        late, _ = self._source(self.start + LATE * duration, first.state, *arguments)
        return duration * (early + late) / 2, guarded

    def _settle(self, legs: list[Paths], controls: list) -> tuple[tf.Tensor, Tally | None]:
        first, last = legs[0], legs[-1]
        linear = payoff(self.dynamics, last, self.continuation(last.state))
        if self._later is None and self.problem.nonlinearity is None:
            return linear, None
        term, guarded = tf.zeros_like(linear), tf.zeros_like(last.alive)
        if self.problem.nonlinearity is not None:
            term, guarded = self._term(legs, controls)
        term = discounted(self.dynamics, first, term)
        outside = rows.least(tf.minimum(last.state - self._bounds[0], self._bounds[1] - last.state)) < 0
        tally = Tally(
            escaped=tf.reduce_mean(tf.cast(outside & last.alive & ~self._at_horizon, linear.dtype)),
            guarded=tf.reduce_mean(tf.cast(guarded, linear.dtype)),
            largest_payoff=tf.reduce_max(tf.abs(linear)),
            largest_term=tf.reduce_max(tf.abs(term)),
            typical_term=typical_size(term),
        )
        return linear + term, tally


def guard_acted(gradient: tf.Tensor, guarded: tf.Tensor) -> tf.Tensor:
    """[batch], from two [dim, batch] gradients."""
    return rows.least(_GUARD_ROUNDING * tf.abs(gradient) - tf.abs(guarded - gradient)) < 0


def typical_size(terms: tf.Tensor) -> tf.Tensor:
    """The square of the mean root is hardly moved by the few large terms that it is meant to expose."""
    return tf.reduce_mean(tf.sqrt(tf.abs(terms))) ** 2


def repeat(values: tf.Tensor, times: int) -> tf.Tensor:
    """Each entry of the last axis `times` times in a row."""
    return tf.reshape(tf.broadcast_to(values[..., None], [*values.shape, times]), [*values.shape[:-1], -1])

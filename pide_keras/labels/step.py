"""The label of one regression: the linear payoff over an interval, plus the rule's term for f."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import keras
import tensorflow as tf

from pide_keras.labels.payoff import discounted, payoff
from pide_keras.labels.terminal import value_and_gradient
from pide_keras.paths import rows
from pide_keras.paths.noise import Noise
from pide_keras.paths.scheme import Scheme
from pide_keras.paths.state import Paths


@dataclass(frozen=True)
class Step:
    """One regression: u at `start`, from u at `end`, with f taken at the middle if there is a network for it."""

    index: int  # counts the networks in the order of their training
    start: float
    end: float
    later: keras.Model | None = None  # u at `end`; None where the terminal condition serves
    middle: keras.Model | None = None
    auxiliary: bool = False  # whether this is itself the network for the middle of a step


class Tally(NamedTuple):
    """Shares and sizes over one batch, for the solution's report and for noticing divergence."""

    escaped: tf.Tensor  # the share of paths that ended outside the next training set
    guarded: tf.Tensor  # the share of evaluations of f in which the guard acted
    largest_payoff: tf.Tensor
    largest_term: tf.Tensor  # of the rule's term for f
    typical_term: tf.Tensor


class Labels(NamedTuple):
    values: tf.Tensor  # [batch]
    tally: Tally
    legs: list[Paths]  # at the middle, if the rule stops there, and at the end


class StepLabels:
    """Holds the current step in variables, so that one compiled graph serves every time step.

    With `transport`, paths drift by b = ∂f/∂grad at their start, and the source is f - b·∇u.
    """

    def __init__(
        self, scheme: Scheme, blank: Callable[[], keras.Model] | None, *, transport: bool = False
    ) -> None:
        self.scheme, self.dynamics, self.transport = scheme, scheme.dynamics, transport
        self.problem, dtype = self.dynamics.problem, self.dynamics.dtype
        self._interval = tf.Variable(tf.zeros([2], dtype))
        self._at_horizon = tf.Variable(True)
        self._has_network = tf.Variable(False)
        self._bounds = tf.Variable(tf.zeros([2, self.dynamics.dim, 1], dtype))
        self._later = None if blank is None else blank()
        self._middle = None if blank is None or self.problem.nonlinearity is None else blank()

    def load(self, step: Step) -> None:
        self._interval.assign([step.start, step.end])
        self._at_horizon.assign(step.end == self.problem.horizon)
        self._has_network.assign(step.later is not None)
        for slot, network in ((self._later, step.later), (self._middle, step.middle)):
            if slot is not None and network is not None:
                slot.set_weights(network.get_weights())

    def watch_for_escapes(self, lower: object, upper: object) -> None:
        self._bounds.assign(tf.cast(tf.stack([lower, upper]), self.dynamics.dtype)[..., None])

    @property
    def start(self) -> tf.Tensor:
        return self._interval[0]

    def continuation(self, x: tf.Tensor) -> tf.Tensor:
        """u at the end of the step. At the horizon it is the exact terminal condition, even with a kink."""
        exact = self.dynamics.terminal(x)
        return exact if self._later is None else tf.where(self._at_horizon, exact, _evaluate(self._later, x))

    def _arguments(self, x: tf.Tensor, midpoint: bool) -> tuple[tf.Tensor, tf.Tensor]:
        """u and ∇u for f. Outside the domain, they are those at its nearest point."""
        if self.dynamics.faces is not None:
            x = self.dynamics.faces.pull_inside(x)
        network = self._middle if midpoint else self._later
        fitted = value_and_gradient(lambda x: _evaluate(network, x), x)
        if midpoint:
            return fitted
        exact = value_and_gradient(self.dynamics.terminal, x)
        return tf.where(self._has_network, fitted[0], exact[0]), tf.where(
            self._has_network, fitted[1], exact[1]
        )

    def _source(
        self, t: tf.Tensor, x: tf.Tensor, u: tf.Tensor, grad: tf.Tensor
    ) -> tuple[tf.Tensor, tf.Tensor]:
        """f, and where the guard acted."""
        assert self.problem.nonlinearity is not None
        x, safe = tf.transpose(x), tf.transpose(grad)
        if self.problem.guard is not None:
            safe = tf.cast(self.problem.guard(t, x, u, safe), x.dtype)
        changed = rows.least(1e-5 * tf.abs(grad) - tf.abs(tf.transpose(safe) - grad)) < 0
        return tf.cast(self.problem.nonlinearity(t, x, u, safe), x.dtype), changed

    def _policy(self, t: tf.Tensor, x: tf.Tensor, midpoint: bool) -> tuple[tf.Tensor, tf.Tensor]:
        """b and f - b·∇u at the starting points."""
        u, grad = self._arguments(x, midpoint)
        t += tf.zeros_like(u)
        source, push = value_and_gradient(lambda grad: self._source(t, x, u, grad)[0], grad)
        return push, source - rows.total(push * grad)

    def draw(self, points: tf.Tensor, noise: Noise, *, midpoint: bool, drivers: bool = False) -> Labels:
        """Labels for [dim, points] states; consecutive paths of the batch start from the same point."""
        start, end = self._interval[0], self._interval[1]
        stop = (start + end) / 2 if midpoint else end
        repeats = noise.batch // points.shape[1]
        paths = self.scheme.start(start, repeat(points, repeats), drivers=drivers)
        cost = ()
        if self.transport:
            push, cost = noise.fuse(lambda x: self._policy(stop, x, midpoint))(points)
            paths, cost = paths._replace(push=repeat(push, repeats)), repeat(cost, repeats)
        legs = [self.scheme.advance(paths, start, stop, noise)]
        if midpoint:
            legs.append(self.scheme.advance(legs[0], stop, end, noise))
        return Labels(*noise.fuse(lambda legs, cost: self._settle(legs, cost, midpoint))(legs, cost), legs)

    def _settle(self, legs: list[Paths], cost: tf.Tensor, midpoint: bool) -> tuple[tf.Tensor, Tally]:
        first, last = legs[0], legs[-1]
        linear = payoff(self.dynamics, last, self.continuation(last.state))
        term, guarded = tf.zeros_like(linear), tf.zeros_like(last.alive)
        if self.problem.nonlinearity is not None:
            u, grad = self._arguments(first.state, midpoint)
            source, guarded = self._source(first.time, first.state, u, grad)
            if self.transport:
                # On the boundary the gradient is that of a thin layer, and says little about the path before.
                source = tf.where(first.alive, source - rows.total(first.push * grad), cost)
            term = (last.time - self.start) * discounted(self.dynamics, first, source)
        outside = rows.least(tf.minimum(last.state - self._bounds[0], self._bounds[1] - last.state)) < 0
        tally = Tally(
            escaped=tf.reduce_mean(tf.cast(outside & last.alive & ~self._at_horizon, linear.dtype)),
            guarded=tf.reduce_mean(tf.cast(guarded, linear.dtype)),
            largest_payoff=tf.reduce_max(tf.abs(linear)),
            largest_term=tf.reduce_max(tf.abs(term)),
            typical_term=tf.reduce_mean(tf.sqrt(tf.abs(term))) ** 2,
        )
        return linear + term, tally


def repeat(values: tf.Tensor, times: int) -> tf.Tensor:
    """Each entry of the last axis `times` times in a row."""
    return tf.reshape(tf.broadcast_to(values[..., None], [*values.shape, times]), [*values.shape[:-1], -1])


def _evaluate(network: keras.Model, x: tf.Tensor) -> tf.Tensor:
    return network.predict_columns(x)

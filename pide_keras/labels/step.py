"""The label of one regression: the linear payoff over an interval, plus the rule's term for f."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import keras
import tensorflow as tf

from pide_keras import kernels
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


class _Control(NamedTuple):
    value: tf.Tensor
    grad: tf.Tensor
    held: tf.Tensor  # the gradient from which b comes
    push: tf.Tensor  # b
    replaced: tf.Tensor  # whether the terminal condition's gradient stood in for the network's


class StepLabels:
    """Holds the current step in variables, so that one compiled graph serves every time step.

    With `transport`, paths drift by b = ∂f/∂grad at the start of each leg, and the source is f - b·∇u.
    """

    def __init__(self, scheme: Scheme, blank: Callable[[], keras.Model] | None, *, transport: bool = False) -> None:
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
        return tf.where(self._has_network, fitted[0], exact[0]), tf.where(self._has_network, fitted[1], exact[1])

    def _source(self, t: tf.Tensor, x: tf.Tensor, u: tf.Tensor, grad: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
        """f, and where the guard acted."""
        assert self.problem.nonlinearity is not None
        x, safe = tf.transpose(x), tf.transpose(grad)
        if self.problem.guard is not None:
            safe = tf.cast(self.problem.guard(t, x, u, safe), x.dtype)
        changed = rows.least(1e-5 * tf.abs(grad) - tf.abs(tf.transpose(safe) - grad)) < 0
        return tf.cast(self.problem.nonlinearity(t, x, u, safe), x.dtype), changed

    def _control(self, t: tf.Tensor, x: tf.Tensor, midpoint: bool) -> _Control:
        """The b to hold for one leg, from the mean of the gradients here and where a first guess at b leads.

        A guess that heads for the boundary meets the steep gradient there, which turns it round.
        """
        u, grad = self._arguments(x, midpoint)
        t += tf.zeros_like(u)

        def push(grad: tf.Tensor) -> tf.Tensor:
            return value_and_gradient(lambda grad: self._source(t, x, u, grad)[0], grad)[1]

        step = self._interval[1] - self.start
        at_horizon = kernels.stored(value_and_gradient(self.dynamics.terminal, x)[1])

        def plausible(grad: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
            """A b that crosses the training set's spread in one step comes from where the network is untrained."""
            assert self._later is not None
            sound = rows.least(self._later.scale.value - step * tf.abs(push(grad))) > 0
            return kernels.stored(tf.where(sound, grad, at_horizon)), sound

        grad, sound = plausible(kernels.stored(grad))
        ahead = kernels.stored(x + step / (2 if midpoint else 1) * (self.dynamics.drift(t, x) + push(grad)))
        held, sound_ahead = plausible(kernels.stored((grad + self._arguments(ahead, midpoint)[1]) / 2))
        return _Control(u, grad, held, push(held), ~(sound & sound_ahead))

    def draw(self, points: tf.Tensor, noise: Noise, *, midpoint: bool, drivers: bool = False) -> Labels:
        """Labels for [dim, points] states; consecutive paths of the batch start from the same point."""
        start, end = self._interval[0], self._interval[1]
        stop = (start + end) / 2 if midpoint else end
        repeats = noise.batch // points.shape[1]
        paths, controls = self.scheme.start(start, repeat(points, repeats), drivers=drivers), []
        steer = noise.fuse(lambda t, x: self._control(t, x, midpoint))
        if self.transport:
            controls = [_Control(*(repeat(part, repeats) for part in steer(stop, points)))]
            paths = paths._replace(push=controls[0].push)
        legs = [self.scheme.advance(paths, start, stop, noise)]
        if self.transport:
            controls.append(_Control(*map(kernels.stored, steer(legs[0].time, legs[0].state))))
        if midpoint:
            paths = legs[0]._replace(push=controls[1].push) if self.transport else legs[0]
            legs.append(self.scheme.advance(paths, stop, end, noise))
        values, tally = noise.fuse(partial(self._settle, midpoint=midpoint))(legs, controls)
        return Labels(values, tally, legs)

    def _transported_term(self, legs: list[Paths], controls: list[_Control]) -> tuple[tf.Tensor, tf.Tensor]:
        """∫ f - b·∇u dt, where each leg has its own b, and where the guard acted.

        Within a step's reach of the boundary, ∇u is that of a thin layer and says little about the way there.
        Each leg then keeps the gradient from which its b came, and pays only the cost of that control.
        """
        (first, last), (early, late), faces = (legs[0], legs[-1]), controls, self.dynamics.faces
        assert faces is not None
        step = self._interval[1] - self.start
        spread = tf.sqrt(step * faces.variances(self.dynamics.volatility(first.time, first.state)))
        reach = spread + step * tf.maximum(tf.abs(faces.inward(early.push)), tf.abs(faces.inward(late.push)))
        clear = first.alive & (rows.least(faces.distances(first.state) - reach) > 0)
        term = 0.0
        for control, time in ((early, first.time - self.start), (late, last.time - first.time)):
            grad = tf.where(clear, late.grad, control.held)
            source, guarded = self._source(first.time, first.state, late.value, grad)
            term += tf.where(time > 0, time * (source - rows.total(control.push * grad)), 0)
        return term, (guarded | early.replaced | late.replaced) & first.alive

    def _settle(self, legs: list[Paths], controls: list[_Control], midpoint: bool) -> tuple[tf.Tensor, Tally]:
        first, last = legs[0], legs[-1]
        linear = payoff(self.dynamics, last, self.continuation(last.state))
        term, guarded = tf.zeros_like(linear), tf.zeros_like(last.alive)
        if self.transport:
            term, guarded = self._transported_term(legs, controls)
        elif self.problem.nonlinearity is not None:
            source, guarded = self._source(first.time, first.state, *self._arguments(first.state, midpoint))
            term = (last.time - self.start) * source
        term = discounted(self.dynamics, first, term)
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

"""The simulated pairs (ξ, Y), for which u(start, ξ) = E[Y | ξ] (sections 3.1, 5.1 and 5.2).

Within the simulator, states are [dim, batch] columns. Its scheme draws the number of jumps from TensorFlow
Probability's Poisson sampler, and their sizes from the user's law: a sum of Gamma sizes is one Gamma draw.
"""

from typing import Any

import numpy as np
import tensorflow as tf

from pide_keras.basics.process_settings import plain_arithmetic
from pide_keras.equation.problem import Problem
from pide_keras.paper.blocks import Block, as_dataset, batches_in_a_block
from pide_keras.paper.intervals import HeldInterval, Interval
from pide_keras.paper.requests import checked_request
from pide_keras.paper.starts import Starts
from pide_keras.paths.choice import choose_scheme
from pide_keras.paths.dated import with_events
from pide_keras.paths.mesh import EARLY, LATE
from pide_keras.paths.payoff import discounted, payoff, weight_correction
from pide_keras.paths.state import Paths
from pide_keras.randomness.noise import Noise, block_seed
from pide_keras.sets.training_sets import TrainingSets
from pide_keras.tensors.derivatives import value_and_gradient


@plain_arithmetic()
def training_pairs(
    problem: Problem,
    *,
    batch_size: int = 5_000,
    seed: int = 0,
    start: float = 0.0,
    end: float | None = None,
    later: Any = None,
    middle: Any = None,
    scheme: str | None = None,
    scheme_steps: int | None = None,
) -> tf.data.Dataset:
    """Endless mini-batches of ξ [batch_size, dim] and Y [batch_size, 1], whose regression is u at `start`.

    Args:
        seed: the same seed and times give the same batches.
        start, end: the times between which paths run; by default the whole horizon. A problem with a nonlinearity
            needs `end`. If both are the horizon, Y is the terminal value itself.
        later: u at `end`, as a Keras model or a function of [batch, dim] tensors. A model's weights are copied now.
            At the horizon, None takes the terminal condition.
        middle: u halfway, for the midpoint rule. None takes the endpoint rule.
        scheme, scheme_steps: as in `Paper`.
    """
    request = checked_request(problem, batch_size, seed, start, end, later, middle, scheme, scheme_steps)
    pairs = Pairs(request.sets, request.settings, request.interval, xla=False)
    pairs.move_to(request.interval, request.seed)
    return pairs.dataset


class Pairs:
    """Simulates the pairs of one interval after another. All must be of the `kind` of the first."""

    def __init__(self, sets: TrainingSets, settings: Any, first: Interval, *, xla: bool) -> None:
        self.facts, self.dynamics, self.xla = sets.facts, sets.facts.dynamics, xla
        scheme = choose_scheme(self.facts, settings.scheme, settings.scheme_steps)
        self.scheme = with_events(scheme, at_start=not first.after_events)
        self.starts = Starts(sets, settings)
        self.interval = HeldInterval(first, self.dynamics.terminal, self.dynamics.dtype)
        self.seed = tf.Variable([0, 0], trainable=False)

        # Several mini-batches are simulated at once, as one block.
        self.batches = batches_in_a_block(settings.batch_size, self.dynamics.dim, first)
        self.paths = self.batches * settings.batch_size
        self.block = tf.function(self._simulate, [tf.TensorSpec([], tf.int64)], autograph=False)
        self.dataset = as_dataset(self.block, settings.batch_size)

    def move_to(self, interval: Interval, seed: np.ndarray) -> np.ndarray:
        """Returns a large sample of ξ, as [count, dim]."""
        self.interval.assign(interval)
        self.seed.assign(seed)
        return self.starts.move_to(interval.start)

    def _simulate(self, number: tf.Tensor) -> Block:
        noise = Noise(block_seed(self.seed, number), self.paths, self.dynamics.dtype, self.xla)
        xi = self.starts.draw(noise)
        if self.interval.is_instant:  # a network for the terminal condition itself (the footnote in section 5.1)
            return Block(xi, self.interval.later(xi))

        start, end = self.interval.start.value(), self.interval.end.value()
        at_start = self.scheme.start(start, xi)
        if self.interval.midpoint:  # section 5.2 takes f halfway
            halfway = (start + end) / 2
            at_f = self.scheme.advance(at_start, start, halfway, noise)
            at_end = self.scheme.advance(at_f, halfway, end, noise)
        else:  # section 5.1 takes f at the end
            at_f = at_end = self.scheme.advance(at_start, start, end, noise)
        return noise.fuse(self._labels)(xi, at_f, at_end)

    def _labels(self, xi: tf.Tensor, at_f: Paths, at_end: Paths) -> Block:
        """Y is the sum of a linear part and a term for f. Paths stop at τ, when they leave the domain."""
        # Section 3.1: the source so far, plus u at the end or the boundary value at τ, all discounted.
        linear = payoff(self.dynamics, at_end, self.interval.later(at_end.state))
        linear += weight_correction(self.dynamics, xi, at_end)  # zero unless jumps have a heavy tail
        if self.facts.problem.nonlinearity is None:
            return Block(xi, linear, ends=at_end.state, alive=at_end.alive)

        # Sections 5.1 and 5.2: (end ∧ τ - start) f(t, X, u(X), ∇u(X)), with X where the rule takes it.
        duration = at_end.time - self.interval.start
        u, slope = self._u_and_gradient(at_f.state)
        times = self._times_of_f(at_f, duration)
        safe = [self.dynamics.guarded(t, at_f.state, u, slope) for t in times]
        f = [self.dynamics.nonlinearity(t, at_f.state, u, grad) for t, grad in zip(times, safe, strict=True)]
        term = discounted(self.dynamics, at_f, duration * sum(f) / len(f))
        return Block(xi, linear, term, at_end.state, at_end.alive, slope, safe[0])

    def _u_and_gradient(self, x: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
        """Outside the domain, they are those at its nearest point. A gradient that nothing reads is left at zero."""
        x = self.dynamics.boundary.nearest_inside(x)
        if self.facts.proved.f_needs_gradient:
            return value_and_gradient(self.interval.for_f, x)
        return self.interval.for_f(x), tf.zeros_like(x)

    def _times_of_f(self, at_f: Paths, duration: tf.Tensor) -> list[tf.Tensor]:
        """Where f itself depends on t, two Gauss points follow that far better than the middle alone."""
        if self.interval.midpoint and self.facts.proved.dependences.nonlinearity.time:
            return [self.interval.start + share * duration for share in (EARLY, LATE)]
        return [at_f.time]

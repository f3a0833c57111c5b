"""Pairs for a problem with a boundary and an f that reads ∇u. This departs from the paper.

Near a boundary ∇u is steep. The paper's rules feed that slope back through f, and a ripple grows with every time step.
Here the paths drift by b = ∂f/∂grad instead; see `dynamics/drift_change.py`. In a control problem each label is then
what a real strategy earns, so nothing can grow.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np
import tensorflow as tf

from pide_keras.dynamics.drift_change import DriftChange, drift_change
from pide_keras.paper.blocks import Block
from pide_keras.paper.intervals import Interval
from pide_keras.paper.pairs import Pairs
from pide_keras.paths.payoff import discounted
from pide_keras.paths.state import Paths
from pide_keras.randomness.noise import Noise
from pide_keras.tensors import graphs, rows
from pide_keras.tensors.devices import on_the_host


class SteeredPairs(Pairs):
    """The endpoint rule holds one b for the whole interval. The midpoint rule takes a second one halfway."""

    @cached_property
    def _look_up(self) -> Callable[[tf.Tensor], tuple[tf.Tensor, tf.Tensor]]:
        """As a graph, since a user's function may return an array outside one, which has no gradient."""
        return graphs.graph(self._u_and_gradient)

    @on_the_host()
    def move_to(self, interval: Interval, seed: np.ndarray) -> np.ndarray:
        points = super().move_to(interval, seed)
        self.starts.remember(self._look_up)  # once for each point of the sample, not for each path
        return points

    def _step(self, start: tf.Tensor, end: tf.Tensor, noise: Noise) -> Block:
        xi, u, slope = self.starts.draw_with_remembered(noise)
        at_f_time = (start + end) / 2 if self.interval.midpoint else end
        at_start = self.scheme.start(start, xi)
        changes = [noise.fuse(self._change)(at_start, u, slope)]
        at_f = at_end = self.scheme.advance(at_start._replace(push=changes[0].push), start, at_f_time, noise)
        if self.interval.midpoint:
            u, slope = noise.fuse(self._u_and_gradient)(at_f.state)
            changes.append(noise.fuse(self._change)(at_f, u, slope))
            at_end = self.scheme.advance(at_f._replace(push=changes[1].push), at_f_time, end, noise)
        return noise.fuse(self._steered_labels)(xi, at_f, at_end, u, changes)

    def _change(self, paths: Paths, u: tf.Tensor, slope: tf.Tensor) -> DriftChange:
        return drift_change(self.dynamics, paths.time, paths.state, u, slope)

    def _steered_labels(
        self, xi: tf.Tensor, at_f: Paths, at_end: Paths, u: tf.Tensor, changes: list[DriftChange]
    ) -> Block:
        """The term for f is ∫ f - b·grad dt. Each leg keeps its own grad, and takes t, x and u where the rule does."""
        if not self.interval.midpoint:
            u, _ = self._u_and_gradient(at_f.state)
        durations = at_f.time - self.interval.start, at_end.time - at_f.time
        term = tf.zeros_like(u)
        for change, duration in zip(changes, durations, strict=False):
            f = self.dynamics.guarded_nonlinearity(at_f.time, at_f.state, u, change.grad)
            term += tf.where(duration > 0, duration * (f - rows.total(change.push * change.grad)), 0)
        slope = changes[-1].grad
        safe = self.dynamics.guarded(at_f.time, at_f.state, u, slope)
        term = discounted(self.dynamics, at_f, term)
        return Block(xi, self._linear_part(xi, at_end), term, at_end.state, at_end.alive, slope, safe)

"""Reflection at the walls of a box, by Skorokhod's formula: the push is how far the free path goes beyond a wall."""

import tensorflow as tf

from pide_keras import kernels, rows
from pide_keras.dynamics.coefficients import Dynamics
from pide_keras.paths.crossing import lowest_point
from pide_keras.paths.state import Paths, weighted


class Walls:
    """Treats each step as a Brownian bridge, independently for each wall. That is exact for constant coefficients."""

    def __init__(self, dynamics: Dynamics) -> None:
        assert dynamics.walls is not None
        self.dynamics, self.faces = dynamics, dynamics.walls
        #: The uniform draws that `reflect` takes.
        self.draws = 1 + 3 * self.faces.count

    def reflect(self, paths: Paths, step: tf.Tensor, end: tf.Tensor, u: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
        """Where a step from the paths' state to `end` ends with the walls, and what that adds to their income.

        With L the push so far, ∫ exp(-rs) dL = exp(-rh) L(h) + ∫ r exp(-rs) L(s) ds over a step of length h. The
        last integral is taken at one random time, which leaves no bias however long the step is.
        """
        faces, dynamics, time = self.faces, self.dynamics, paths.time + step / 2
        share, (for_middle, for_early, for_late) = u[0], tf.split(u[1:], 3)
        volatility = dynamics.volatility(time, faces.pull_inside((paths.state + end) / 2))
        variance = kernels.stored(step * faces.variances(volatility))
        first, last = faces.distances(paths.state), faces.distances(end)
        wiggle = tf.sqrt(variance * share * (1 - share)) * kernels.normal_quantile(for_middle)
        middle = kernels.stored(first + share * (last - first) + wiggle)
        early = kernels.stored(tf.nn.relu(-lowest_point(first, middle, variance * share, for_early)))
        push = kernels.stored(tf.maximum(early, -lowest_point(middle, last, variance * (1 - share), for_late)))
        end = kernels.stored(faces.pull_inside(end + faces.combine(push)))
        if dynamics.discount is not None:
            decay = step * dynamics.discount(time, (paths.state + end) / 2)
            push = kernels.exp(-decay) * push + decay * kernels.exp(-decay * share) * early
        return end, self._income(paths, (paths.state + end) / 2, push)

    def land(self, paths: Paths) -> Paths:
        """Put paths that have jumped over a wall back on it."""
        state = self.faces.pull_inside(paths.state)
        income = self._income(paths, state, tf.nn.relu(-self.faces.distances(paths.state)))
        return paths._replace(state=state, income=paths.income + income)

    def _income(self, paths: Paths, near: tf.Tensor, push: tf.Tensor) -> tf.Tensor:
        rewards = self.dynamics.wall_rewards(paths.time, near)
        return weighted(paths, kernels.exp(-paths.interest) * rows.total(rewards * push))

"""One step of the continuous part of the process."""

import tensorflow as tf
from scipy.linalg import hadamard

from pide_keras import kernels
from pide_keras.paths import rows
from pide_keras.paths.dynamics import apply_volatility
from pide_keras.paths.state import Paths, in_use
from pide_keras.paths.structure import Structure

_EXACT_TRACE_MOTIONS = 4


class Diffusion:
    """The Euler step, or a derivative-free step of weak order two.

    The second has no Lévy areas. Where columns of the volatility do not commute, as with a stochastic
    volatility, a first-order error with a small constant remains.
    """

    def __init__(self, structure: Structure, *, second_order: bool) -> None:
        self.dynamics, self.structure = structure.dynamics, structure
        self.motions = max(len(structure.motions), 1)
        self.correct_drift = second_order and not structure.frozen_drift
        self.correct_volatility = second_order and not structure.frozen_volatility
        self.random_signs = self.correct_volatility and self.motions > _EXACT_TRACE_MOTIONS
        #: The uniform draws that one step takes.
        self.draws = self.motions * (1 + self.random_signs)

    def increment(self, remaining: tf.Tensor, step: tf.Tensor, left: tf.Tensor, u: tf.Tensor) -> tf.Tensor:
        """dW over `step`, given that W moves by `remaining` in the time `left`.

        Drawing the end first puts most of the variance into the first draw, where Sobol points are best.
        """
        share = tf.where(step < left, step / left, 1)
        normal = kernels.stored(kernels.normal_quantile(u[: self.motions]))
        return remaining * share + tf.sqrt(step * (1 - share)) * normal

    def all_motions(self, volatility: tf.Tensor, increment: tf.Tensor) -> tf.Tensor:
        """Only motions that move something are drawn. This fills in the others, or leaves one row to broadcast."""
        if self.motions == 1:
            return increment
        position = {motion: row for row, motion in enumerate(self.structure.motions)}
        columns = volatility.shape[0 if volatility.shape.rank == 2 else 1]
        return rows.take(increment, [position.get(column, 0) for column in range(columns)])

    def shock(self, volatility: tf.Tensor, increment: tf.Tensor) -> tf.Tensor:
        return apply_volatility(volatility, self.all_motions(volatility, increment))

    def step(self, paths: Paths, step: tf.Tensor, increment: tf.Tensor, u: tf.Tensor) -> tf.Tensor:
        """The state after `step`."""
        t, x = paths.time, paths.state
        drift, volatility = self.dynamics.drift(t, x), self.dynamics.volatility(t, x)
        centre = x + step * (drift + paths.push if in_use(paths.push) else drift)
        shock = self.shock(volatility, increment)
        if self.correct_volatility:
            centre, shock = kernels.stored(centre), kernels.stored(shock)
        end = centre + shock
        if self.correct_drift:
            end += step / 2 * (self.dynamics.drift(t + step, end) - drift)
        if not self.correct_volatility:
            return kernels.stored(end)

        def either_side(offset: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
            above, below = (self.dynamics.volatility(t + step, centre + side) for side in (offset, -offset))
            return above + below, above - below

        # The Milstein term. With the factor √3, the error of the difference quotient cancels that of its mean.
        _, slope = either_side(shock / 3**0.5)
        end += 3**0.5 / 4 * self.shock(slope, increment)
        signs = self._signs(u)
        for sign in signs:
            probe = sign * tf.sqrt(step)
            level, slope = either_side(self.shock(volatility, probe))
            end += (self.shock(level - 2 * volatility, increment) - self.shock(slope, probe)) / (4 * len(signs))
        return kernels.stored(end)

    def _signs(self, u: tf.Tensor) -> list[tf.Tensor]:
        """Vectors of ±1 whose outer products average to the identity."""
        if self.random_signs:
            return [2 * tf.cast(u[self.motions : self.draws] < 0.5, u.dtype) - 1]
        table = hadamard(1 << (self.motions - 1).bit_length())[:, : self.motions]
        return [tf.constant(row[:, None], u.dtype) for row in table]

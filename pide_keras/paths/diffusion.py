"""One step of the continuous part of the process."""

from collections.abc import Callable

import numpy as np
import tensorflow as tf

from pide_keras import kernels, rows
from pide_keras.analysis.facts import Structure
from pide_keras.dynamics.coefficients import apply_volatility
from pide_keras.paths.alignment import reflect
from pide_keras.paths.state import Paths, in_use

_FEW_MOTIONS = 4
Nearby = Callable[[tf.Tensor], tf.Tensor]  # σ at the end of the step, at an offset from where the drift leads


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
        self.random_signs = self.correct_volatility and self.motions > _FEW_MOTIONS
        self.evaluations = 1 + self.correct_volatility * (4 if self.random_signs else 1 + 2 * self.motions)
        #: The uniform draws that one step takes.
        self.draws = self.motions * (1 + self.random_signs)
        self.mirror: np.ndarray | None = None

    def whole_way(self, duration: tf.Tensor, u: tf.Tensor) -> tf.Tensor:
        """How far W moves over `duration`."""
        return tf.sqrt(duration) * reflect(kernels.normal_quantile(u[: self.motions]), self.mirror)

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

        def nearby(offset: tf.Tensor) -> tf.Tensor:
            return self.dynamics.volatility(t + step, centre + offset)

        if self.random_signs:
            signs = 2 * tf.cast(u[self.motions : self.draws] < 0.5, u.dtype) - 1
            return kernels.stored(end + self._along_signs(nearby, volatility, signs * tf.sqrt(step), increment, shock))
        return kernels.stored(end + self._motion_by_motion(nearby, volatility, step, increment))

    def _motion_by_motion(
        self, nearby: Nearby, volatility: tf.Tensor, step: tf.Tensor, increment: tf.Tensor
    ) -> tf.Tensor:
        """Platen's explicit terms. Their mean is zero even where σ is not smooth, so martingales stay so."""
        root = tf.sqrt(step)
        scaled = kernels.stored(increment / tf.maximum(root, 1e-15))
        middle = nearby(0.0)
        terms = self.shock(middle - volatility, increment) / 2
        for motion, unit in enumerate(np.eye(self.motions)[..., None]):
            probe = unit * root
            offset = kernels.stored(self.shock(volatility, probe))
            above, below = nearby(offset), nearby(-offset)
            curvature = self.shock(above + below - 2 * middle, increment)
            milstein = self.shock(above - below, increment * scaled[motion] - probe)
            terms = kernels.stored(terms + (curvature + milstein) / 4)
        return terms

    def _along_signs(
        self, nearby: Nearby, volatility: tf.Tensor, probe: tf.Tensor, increment: tf.Tensor, shock: tf.Tensor
    ) -> tf.Tensor:
        """The same terms from four evaluations, however many motions there are, with traces taken at random.

        With the factor √3, the error of the first difference quotient cancels that of the second in the mean.
        """
        offset = kernels.stored(self.shock(volatility, probe))
        above, below = nearby(offset), nearby(-offset)
        slope = 3**0.5 * (nearby(shock / 3**0.5) - nearby(-shock / 3**0.5))
        return (self.shock(slope + above + below - 2 * volatility, increment) - self.shock(above - below, probe)) / 4

"""The fast recipe's network: small enough for second-order fitting."""

from collections.abc import Sequence
from typing import Any

import keras
import numpy as np
import tensorflow as tf

from pide_keras import kernels
from pide_keras.networks.base import Network

#: Above this dimension the hidden layers also see each coordinate's square, since few units cannot form a norm.
SQUARES_ABOVE_DIM = 8
#: How far outside a face its logarithm has its pole, in standard deviations of the training set. Nearer than
#: this, the slope at the face itself is left to chance.
FACE_GAP = 0.06
#: A whole coordinate with more values than this is a count, in which u is smooth, and not a list of regimes.
MOST_LEVELS = 24


def indicator_levels(integers: tuple[int, ...], points: np.ndarray) -> list[list[float]]:
    """The `levels` of a network for these training points."""
    found = {axis: np.unique(points[:, axis]).tolist() for axis in integers}
    return [[axis, value] for axis, values in found.items() if 2 < len(values) <= MOST_LEVELS for value in values]


@keras.saving.register_keras_serializable("pide_keras")
class SmoothNetwork(Network):
    """Two swish layers beside a trend that is quadratic in each coordinate.

    Each row (normal, offset) of `faces` adds the input log(offset + normal·x), with which a few units can
    follow a thin boundary layer. Each row (axis, value) of `levels` adds an input that is one where that coordinate
    has that value, so that the order of regimes does not matter.
    """

    def __init__(
        self,
        dim: int,
        width: int,
        faces: list[list[float]],
        trend: bool = True,
        levels: Sequence[Sequence[float]] = (),
        **kwargs: Any,
    ) -> None:
        super().__init__(dim, **kwargs)
        self.width, self.trend = width, trend
        self._faces = np.array(faces, np.float64).reshape(-1, dim + 1)
        self._levels = np.array(levels, np.float64).reshape(-1, 2)
        plain = {"kernel_initializer": "zeros", "dtype": self.variable_dtype}
        self.first, self.second = keras.layers.Dense(width, **plain), keras.layers.Dense(width, **plain)
        self.readout = keras.layers.Dense(1, **plain)

    def build(self, input_shape: Any = None) -> None:
        super().build()
        self.first.build((None, self.dim * (1 + (self.dim > SQUARES_ABOVE_DIM)) + len(self._faces) + len(self._levels)))
        self.second.build((None, self.width))
        self.readout.build((None, self.width + 2 * self.dim * self.trend))

    def get_config(self) -> dict[str, Any]:
        inputs = {"faces": self._faces.tolist(), "trend": self.trend, "levels": self._levels.tolist()}
        return super().get_config() | {"width": self.width} | inputs

    def features(self, x: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
        """The inputs of the hidden layers and of the trend, each [features, batch]."""
        z = self.standardised(x)
        powers = tf.concat([z, (tf.square(z) - 1) / 2], axis=0)
        inputs = powers / self.dim**0.5 if self.dim > SQUARES_ABOVE_DIM else z
        if len(self._faces):
            faces = tf.constant(self._faces, x.dtype)
            gaps = tf.maximum(faces[:, :-1] @ x + faces[:, -1:], FACE_GAP / 2)
            inputs = tf.concat([inputs, tf.math.log(gaps) / 2], axis=0)
        if len(self._levels):
            distances = tf.gather(x, self._levels[:, 0].astype(int)) - self._levels[:, 1:]
            inputs = tf.concat([inputs, tf.cast(tf.abs(distances) < 0.5, x.dtype)], axis=0)
        return inputs, powers[: 2 * self.dim * self.trend]

    def predict_columns(self, x: tf.Tensor) -> tf.Tensor:
        hidden, powers = self.features(x)
        for layer in (self.first, self.second):
            hidden = kernels.swish(tf.transpose(layer.kernel.value) @ hidden + layer.bias.value[:, None])
        weights = tf.transpose(self.readout.kernel.value)
        output = weights[:, : self.width] @ hidden
        if self.trend:
            output += weights[:, self.width :] @ powers
        return output[0] + self.readout.bias.value

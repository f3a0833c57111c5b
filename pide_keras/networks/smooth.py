"""The fast recipe's network: small enough for second-order fitting."""

from collections.abc import Sequence
from typing import Any

import keras
import numpy as np
import tensorflow as tf

from pide_keras import kernels
from pide_keras.networks.base import Network
from pide_keras.networks.pooling import SUMMARIES, Summaries, summaries_of_array
from pide_keras.networks.snapshot import Inputs, Snapshot

#: Above this dimension the hidden layers also see each coordinate's square, since few units cannot form a norm.
SQUARES_ABOVE_DIM = 8
#: How far outside a face its logarithm has its pole, in standard deviations of the training set. Nearer than
#: this, the slope at the face itself is left to chance.
FACE_GAP = 0.06


@keras.saving.register_keras_serializable("pide_keras")
class SmoothNetwork(Network):
    """Two swish layers beside a trend that is quadratic in each coordinate.

    Args:
        faces: each row (normal, offset) adds the input log(offset + normal·x), with which a few units can follow a
            thin boundary layer.
        levels: each row (axis, value) adds an input that is one where that coordinate has that value, so that the
            order of regimes does not matter.
        pooled: whether the layers and the trend also see the summaries of `pooling.py`.
        coordinates: who sees the single coordinates: "all", only the "trend", or "none".
    """

    def __init__(
        self,
        dim: int,
        width: int,
        faces: list[list[float]],
        trend: bool = True,
        levels: Sequence[Sequence[float]] = (),
        pooled: bool = False,
        coordinates: str = "all",
        outputs: int = 1,
        **kwargs: Any,
    ) -> None:
        super().__init__(dim, **kwargs)
        self.width, self.trend, self.pooled, self.coordinates = width, trend, pooled, coordinates
        self._faces = np.array(faces, np.float64).reshape(-1, dim + 1)
        self._levels = np.array(levels, np.float64).reshape(-1, 2)
        plain = {"kernel_initializer": "zeros", "dtype": self.variable_dtype}
        self.first, self.second = keras.layers.Dense(width, **plain), keras.layers.Dense(width, **plain)
        self.readout = keras.layers.Dense(outputs, **plain)

    def build(self, input_shape: Any = None) -> None:
        super().build()
        if self.pooled:
            self.pool_centre = self.add_weight(shape=(SUMMARIES, 1), initializer="zeros", trainable=False)
            self.pool_scale = self.add_weight(shape=(SUMMARIES, 1), initializer="ones", trainable=False)
        inputs, trend = self._feature_counts()
        self.first.build((None, inputs))
        self.second.build((None, self.width))
        self.readout.build((None, self.width + trend))

    def _feature_counts(self) -> tuple[int, int]:
        """The numbers of rows that `features` gives, which are quicker to count than to compute."""
        inputs = len(self._faces) + len(self._levels) + SUMMARIES * self.pooled
        if self.coordinates == "all":
            inputs += self.dim * (2 if self.dim > SQUARES_ABOVE_DIM else 1)
        trend = SUMMARIES if self.coordinates == "none" else 2 * self.dim + (SUMMARIES - 2) * self.pooled
        return inputs, trend * self.trend

    def get_config(self) -> dict[str, Any]:
        tables = {"faces": self._faces.tolist(), "levels": self._levels.tolist()}
        names = "width", "trend", "pooled", "coordinates"
        return super().get_config() | tables | {name: getattr(self, name) for name in names}

    def adapt(self, points: np.ndarray) -> None:
        super().adapt(points)
        if self.pooled:
            found = summaries_of_array((points.T - np.mean(self.centre.numpy())) / np.mean(self.scale.numpy()))
            spread = found.std(axis=1, keepdims=True)
            self.pool_centre.assign(found.mean(axis=1, keepdims=True))
            self.pool_scale.assign(np.where(spread > 1e-6, spread, 1))

    def array_inputs(self) -> Inputs:
        return Inputs(
            scaling=(self.centre.numpy(), self.scale.numpy()),
            pool_scaling=(self.pool_centre.numpy(), self.pool_scale.numpy()) if self.pooled else None,
            coordinates=self.coordinates,
            sees_squares=self.dim > SQUARES_ABOVE_DIM,
            faces=self._faces,
            least_distance=FACE_GAP / 2,
            levels=self._levels,
            trend=self.trend,
        )

    def on_arrays(self) -> Snapshot:
        layers = [(layer.kernel.numpy(), layer.bias.numpy()) for layer in (self.first, self.second, self.readout)]
        return Snapshot(self.array_inputs(), layers)

    def _summaries(self, x: tf.Tensor) -> Summaries:
        """All coordinates share one centre and one scale here, so that the largest stays the largest."""
        return Summaries((x - tf.reduce_mean(self.centre.value)) * (1 / tf.reduce_mean(self.scale.value)))

    def features(self, x: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
        """The inputs of the hidden layers and of the trend, each [features, batch]."""
        return self._features(x, self._summaries(x).values if self.pooled else None)

    def _features(self, x: tf.Tensor, summaries: tf.Tensor | None) -> tuple[tf.Tensor, tf.Tensor]:
        inputs, trend = [], []
        if self.coordinates != "none":
            z = self.standardised(x)
            trend.append(tf.concat([z, (tf.square(z) - 1) / 2], axis=0))
        if self.coordinates == "all":
            inputs.append(trend[0] / self.dim**0.5 if self.dim > SQUARES_ABOVE_DIM else z)
        if len(self._faces):
            faces = tf.constant(self._faces, x.dtype)
            inputs.append(tf.math.log(tf.maximum(faces[:, :-1] @ x + faces[:, -1:], FACE_GAP / 2)) / 2)
        if len(self._levels):
            distances = tf.gather(x, self._levels[:, 0].astype(int)) - self._levels[:, 1:]
            inputs.append(tf.cast(tf.abs(distances) < 0.5, x.dtype))
        if summaries is not None:
            pooled = kernels.stored_differentiably((summaries - self.pool_centre.value) * (1 / self.pool_scale.value))
            inputs.append(pooled / 2)  # they move together, and would otherwise saturate the units
            trend.append(pooled if self.coordinates == "none" else pooled[2:])  # the two moments are there already
        return tf.concat(inputs, axis=0), tf.concat(trend, axis=0)[: None if self.trend else 0]

    def predict_columns(self, x: tf.Tensor) -> tf.Tensor:
        return self.outputs_of(x)[0]

    def outputs_of(self, x: tf.Tensor) -> tf.Tensor:
        """[outputs, batch]."""
        return self._outputs(*self.features(x))

    def with_gradient(self, x: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
        if not self.pooled:
            return super().with_gradient(x)
        summaries = self._summaries(x)
        with tf.GradientTape() as tape:
            tape.watch([x, summaries.values])
            value = self._outputs(*self._features(x, summaries.values))[0]
        direct, weights = tape.gradient(value, [x, summaries.values])
        pooled = summaries.gradient(kernels.stored(weights / tf.reduce_mean(self.scale.value)))
        return value, pooled if direct is None else pooled + direct

    def _outputs(self, hidden: tf.Tensor, powers: tf.Tensor) -> tf.Tensor:
        for layer in (self.first, self.second):
            hidden = kernels.swish(tf.transpose(layer.kernel.value) @ hidden + layer.bias.value[:, None])
        weights = tf.transpose(self.readout.kernel.value)
        output = weights[:, : self.width] @ hidden
        if self.trend:
            output += weights[:, self.width :] @ powers
        return output + self.readout.bias.value[:, None]

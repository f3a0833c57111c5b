"""The paper's network."""

from typing import Any

import keras
import numpy as np
import tensorflow as tf

from pide_keras import kernels
from pide_keras.networks.base import Network, xavier

_EPSILON = 1e-3


@keras.saving.register_keras_serializable("pide_keras")
class NormalisedNetwork(Network):
    """Hidden layers of dense → batch normalisation → activation, and an identity output."""

    def __init__(self, dim: int, width: int, depth: int, activation: str, **kwargs: Any) -> None:
        super().__init__(dim, **kwargs)
        self.width, self.depth, self.activation = width, depth, activation
        # Zeros until `initialise`, since an unseeded initialiser would consume Python's global random state.
        plain = {"kernel_initializer": "zeros", "dtype": self.variable_dtype}
        self.hidden = [keras.layers.Dense(width, use_bias=False, **plain) for _ in range(depth)]
        self.norms = [
            keras.layers.BatchNormalization(epsilon=_EPSILON, dtype=self.variable_dtype) for _ in range(depth)
        ]
        self.readout = keras.layers.Dense(1, **plain)

    def build(self, input_shape: Any = None) -> None:
        super().build()
        for index, (dense, norm) in enumerate(zip(self.hidden, self.norms, strict=True)):
            dense.build((None, self.width if index else self.dim))
            norm.build((None, self.width))
        self.readout.build((None, self.width))

    def get_config(self) -> dict[str, Any]:
        return super().get_config() | {"width": self.width, "depth": self.depth, "activation": self.activation}

    def initialise(self, rng: np.random.Generator) -> None:
        for dense in (*self.hidden, self.readout):
            dense.kernel.assign(xavier(dense.kernel.shape, rng))
        self.readout.bias.assign(tf.zeros_like(self.readout.bias))
        for norm in self.norms:
            norm.gamma.assign(tf.ones_like(norm.gamma))
            norm.beta.assign(tf.zeros_like(norm.beta))

    def _output(self, hidden: tf.Tensor) -> tf.Tensor:
        return tf.reduce_sum(hidden * self.readout.kernel.value, axis=0) + self.readout.bias.value

    def _layer(self, index: int, hidden: tf.Tensor, mean: tf.Tensor, variance: tf.Tensor) -> tf.Tensor:
        """One hidden layer, with the normalisation folded into its weights."""
        norm = self.norms[index]
        gain = norm.gamma.value * tf.math.rsqrt(variance + _EPSILON)
        weights = tf.transpose(self.hidden[index].kernel.value * gain)
        return kernels.ACTIVATIONS[self.activation](weights @ hidden + (norm.beta.value - mean * gain)[:, None])

    def predict_columns(self, x: tf.Tensor) -> tf.Tensor:
        hidden = self.standardised(x)
        for index, norm in enumerate(self.norms):
            hidden = self._layer(index, hidden, norm.moving_mean.value, norm.moving_variance.value)
        return self._output(hidden)

    def train_columns(self, x: tf.Tensor) -> tf.Tensor:
        """As `call(training=True)`, with fewer passes over the batch and no moving averages."""
        inputs = self.standardised(x)
        inputs -= tf.reduce_mean(inputs, axis=1, keepdims=True)
        # The first layer's batch variance follows from the small covariance matrix of the inputs.
        kernel = self.hidden[0].kernel.value
        covariance = tf.matmul(inputs, inputs, transpose_b=True) / inputs.shape[1]
        hidden = self._layer(0, inputs, 0.0, tf.reduce_sum(kernel * (covariance @ kernel), axis=0))
        for dense, norm in zip(self.hidden[1:], self.norms[1:], strict=True):
            mixed = tf.transpose(dense.kernel.value) @ hidden
            normalised = _normalise(mixed, norm.gamma.value[:, None], norm.beta.value[:, None])
            hidden = kernels.ACTIVATIONS[self.activation](normalised)
        return self._output(hidden)

    def call(self, x: tf.Tensor, training: bool = False) -> tf.Tensor:
        if not training:
            return super().call(x)
        hidden = tf.transpose(self.standardised(tf.transpose(x)))
        for dense, norm in zip(self.hidden, self.norms, strict=True):
            hidden = keras.activations.get(self.activation)(norm(dense(hidden), training=True))
        return self.readout(hidden)

    def settle(self, x: tf.Tensor) -> None:
        """Set the normalisation to the moments over the columns of x.

        Moving averages lag behind the weights and are noisy, which would show at an error of 1e-3.
        """
        for index, norm in enumerate(self.norms):
            moments = []
            for part in np.array_split(np.asarray(x), -(-x.shape[1] // 16_384), axis=1):
                hidden = self.standardised(part)
                for earlier, settled in enumerate(self.norms[:index]):
                    hidden = self._layer(earlier, hidden, settled.moving_mean.value, settled.moving_variance.value)
                mixed = np.asarray(tf.matmul(self.hidden[index].kernel.value, hidden, transpose_a=True), np.float64)
                moments.append([mixed.mean(axis=1), np.mean(mixed**2, axis=1)])
            mean, square = np.mean(moments, axis=0)
            norm.moving_mean.assign(mean)
            norm.moving_variance.assign(np.maximum(square - mean**2, 0))


@tf.custom_gradient
def _normalise(x: tf.Tensor, gamma: tf.Tensor, beta: tf.Tensor) -> Any:
    """Batch normalisation of each row, with its gradient in closed form."""
    centred = x - tf.reduce_mean(x, axis=1, keepdims=True)
    precision = tf.math.rsqrt(tf.reduce_mean(tf.square(centred), axis=1, keepdims=True) + _EPSILON)

    def backward(upstream: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor, tf.Tensor]:
        for_beta = tf.reduce_sum(upstream, axis=1, keepdims=True)
        for_gamma = tf.reduce_sum(upstream * centred, axis=1, keepdims=True) * precision
        through_moments = for_beta / x.shape[1] + centred * (precision * for_gamma / x.shape[1])
        return (upstream - through_moments) * (gamma * precision), for_gamma, for_beta

    return centred * (gamma * precision) + beta, backward

"""The paper's network."""

from typing import Any, ClassVar

import keras
import numpy as np
import tensorflow as tf

from pide_keras import kernels
from pide_keras.networks.base import Network, xavier

EPSILON = 1e-3  # Keras' default
_POINTS_AT_ONCE = 8_192  # keeps the hidden layers of a large sample in the cache
#: Labels beyond this share of the distance that Adam can move a weight get a head start.
_WITHIN_REACH = 0.25


@keras.saving.register_keras_serializable("pide_keras")
class NormalisedNetwork(Network):
    """Layers of dense → batch normalisation → activation; the last has one unit and the identity.

    Normalising the output too leaves its mean and spread to one weight each, so that the optimiser's
    last steps shake them far less. With `normalise_output=False` the last layer has a plain bias.
    """

    #: A normalisation straight after the dense layer would remove a bias.
    has_hidden_biases: ClassVar[bool] = False

    def __init__(
        self, dim: int, width: int, depth: int, activation: str, normalise_output: bool, **kwargs: Any
    ) -> None:
        super().__init__(dim, **kwargs)
        self.width, self.depth, self.activation, self.normalise_output = (width, depth, activation, normalise_output)
        dtype, count = self.variable_dtype, depth + normalise_output
        layers = [(width, self.has_hidden_biases)] * depth + [(1, not normalise_output)]
        # Zeros until `initialise`, since an unseeded initialiser would consume Python's global random state.
        self.dense = [
            keras.layers.Dense(units, use_bias=biased, kernel_initializer="zeros", dtype=dtype)
            for units, biased in layers
        ]
        self.norms = [keras.layers.BatchNormalization(epsilon=EPSILON, dtype=dtype) for _ in range(count)]

    def build(self, input_shape: Any = None) -> None:
        super().build()
        for index, dense in enumerate(self.dense):
            dense.build((None, self.width if index else self.dim))
        for dense, norm in zip(self.dense, self.norms, strict=False):
            norm.build((None, dense.units))

    def get_config(self) -> dict[str, Any]:
        names = "width", "depth", "activation", "normalise_output"
        return super().get_config() | {name: getattr(self, name) for name in names}

    def initialise(self, rng: np.random.Generator) -> None:
        for dense in self.dense:
            dense.kernel.assign(xavier(dense.kernel.shape, rng))
            if dense.use_bias:
                dense.bias.assign(tf.zeros_like(dense.bias))
        for norm in self.norms:
            norm.gamma.assign(tf.ones_like(norm.gamma))
            norm.beta.assign(tf.zeros_like(norm.beta))

    def adapt_output(self, x: tf.Tensor, labels: np.ndarray, reach: float) -> None:
        """Start the output at the labels' mean and spread if a short training would not get there."""
        size = np.sqrt(np.mean(np.square(labels, dtype=np.float64)))
        if not self.normalise_output or size <= _WITHIN_REACH * reach:
            return
        self.norms[-1].beta.assign([labels.mean()])
        # The spread of u, not of its noisy labels: that of a rough quadratic fit.
        z = np.asarray(self.standardised(x), np.float64)
        design = np.vstack([np.ones_like(labels), z, z**2]).T
        self.norms[-1].gamma.assign([np.std(design @ np.linalg.lstsq(design, labels)[0])])

    def _activate(self, index: int, values: tf.Tensor) -> tf.Tensor:
        return kernels.ACTIVATIONS[self.activation](values) if index < self.depth else values

    def _mix(self, index: int, hidden: tf.Tensor) -> tf.Tensor:
        dense = self.dense[index]
        mixed = tf.transpose(dense.kernel.value) @ hidden
        return mixed + dense.bias.value[:, None] if dense.use_bias else mixed

    def _unnormalised(self, index: int, hidden: tf.Tensor) -> tf.Tensor:
        """What a layer's normalisation is given."""
        return self._mix(index, hidden)

    def _output(self, last_normalised: tf.Tensor) -> tf.Tensor:
        output = last_normalised if self.normalise_output else self._mix(self.depth, last_normalised)
        return self._in_units_of_u(output[0])

    def _in_units_of_u(self, output: tf.Tensor) -> tf.Tensor:
        return output

    def _layer(self, index: int, hidden: tf.Tensor, mean: tf.Tensor, variance: tf.Tensor) -> tf.Tensor:
        """One layer, with a normalisation by these moments folded into its weights."""
        norm = self.norms[index]
        gain = norm.gamma.value * tf.math.rsqrt(variance + EPSILON)
        weights = tf.transpose(self.dense[index].kernel.value * gain)
        return self._activate(index, weights @ hidden + (norm.beta.value - mean * gain)[:, None])

    def _settled(self, x: tf.Tensor, layers: int) -> tf.Tensor:
        hidden = self.standardised(x)
        for index, norm in enumerate(self.norms[:layers]):
            hidden = self._layer(index, hidden, norm.moving_mean.value, norm.moving_variance.value)
        return hidden

    def predict_columns(self, x: tf.Tensor) -> tf.Tensor:
        return self._output(self._settled(x, len(self.norms)))

    def train_columns(self, x: tf.Tensor) -> tf.Tensor:
        """As `call(training=True)`, with fewer passes over the batch and no moving averages."""
        inputs = self.standardised(x)
        inputs -= tf.reduce_mean(inputs, axis=1, keepdims=True)
        # The first layer's batch variance follows from the small covariance matrix of the inputs.
        kernel = self.dense[0].kernel.value
        covariance = tf.matmul(inputs, inputs, transpose_b=True) / inputs.shape[1]
        hidden = self._layer(0, inputs, 0.0, tf.reduce_sum(kernel * (covariance @ kernel), axis=0))
        for index, norm in enumerate(self.norms[1:], start=1):
            normalised = normalise(self._mix(index, hidden), norm.gamma.value[:, None], norm.beta.value[:, None])
            hidden = self._activate(index, normalised)
        return self._output(hidden)

    def call(self, x: tf.Tensor, training: bool = False) -> tf.Tensor:
        if not training:
            return super().call(x)
        hidden = tf.transpose(self.standardised(tf.transpose(x)))
        for index in range(self.depth):
            hidden = self._keras_layer(index, hidden)
        output = self.dense[-1](hidden)
        return self._in_units_of_u(self.norms[-1](output, training=True) if self.normalise_output else output)

    def _keras_layer(self, index: int, hidden: tf.Tensor) -> tf.Tensor:
        normalised = self.norms[index](self.dense[index](hidden), training=True)
        return keras.activations.get(self.activation)(normalised)

    def settle(self, x: tf.Tensor) -> None:
        """Set the normalisation to the moments over the columns of x.

        Moving averages lag behind the weights and are noisy, which would show at an error of 1e-3.
        """
        parts = np.array_split(np.asarray(x), -(-x.shape[1] // _POINTS_AT_ONCE), axis=1)
        for index, norm in enumerate(self.norms):
            given = (np.asarray(self._unnormalised(index, self._settled(part, index)), np.float64) for part in parts)
            mean, square = np.mean([[each.mean(axis=1), np.mean(each**2, axis=1)] for each in given], axis=0)
            norm.moving_mean.assign(mean)
            norm.moving_variance.assign(np.maximum(square - mean**2, 0))


@tf.custom_gradient
def normalise(x: tf.Tensor, gamma: tf.Tensor, beta: tf.Tensor) -> Any:
    """Batch normalisation of each row, with its gradient in closed form."""
    centred = x - tf.reduce_mean(x, axis=1, keepdims=True)
    precision = tf.math.rsqrt(tf.reduce_mean(tf.square(centred), axis=1, keepdims=True) + EPSILON)

    def backward(upstream: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor, tf.Tensor]:
        for_beta = tf.reduce_sum(upstream, axis=1, keepdims=True)
        for_gamma = tf.reduce_sum(upstream * centred, axis=1, keepdims=True) * precision
        through_moments = for_beta / x.shape[1] + centred * (precision * for_gamma / x.shape[1])
        return (upstream - through_moments) * (gamma * precision), for_gamma, for_beta

    return centred * (gamma * precision) + beta, backward

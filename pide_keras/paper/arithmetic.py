"""The function of `PaperNetwork`, with fewer passes over the batch. Nothing here is part of the method.

It is used only while it agrees with the plain layers, so a change to `network.py` always takes effect.
"""

from typing import Any

import keras
import numpy as np
import tensorflow as tf

from pide_keras.paper.network import PaperNetwork
from pide_keras.tensors import elementary

_ACTIVATIONS = {keras.activations.get(name): quick for name, quick in elementary.ACTIVATIONS.items()}
#: The comparison uses so many points. Rounding in float32 stays well below this share of the values' range.
_COMPARED_POINTS, _ROUNDING = 64, 1e-4


def quickened(model: Any) -> Any:
    """A `QuickNetwork` with the model's weights if that computes the same, and otherwise the model itself."""
    if type(model) is not PaperNetwork or model.activation not in _ACTIVATIONS:
        return model
    config = model.get_config()
    if not _agree(PaperNetwork.from_config(config), QuickNetwork.from_config(config)):
        return model
    quick = QuickNetwork.from_config(config)
    quick.set_weights(model.get_weights())
    return quick


def _agree(plain: PaperNetwork, quick: Any) -> bool:
    """At random weights, which replace those of both networks."""
    rng = np.random.default_rng(0)
    weights = [rng.normal(size=weight.shape) for weight in plain.weights]
    weights = [each if weight.trainable else 1 + abs(each) for weight, each in zip(plain.weights, weights, strict=True)]
    plain.set_weights(weights)
    quick.set_weights(weights)
    x = tf.constant(rng.normal(size=(_COMPARED_POINTS, plain.dim)), plain.dtype)
    try:
        found = [quick.predict_columns(tf.transpose(x)), quick.train_columns(tf.transpose(x))]
    except (AttributeError, IndexError, TypeError, ValueError, tf.errors.InvalidArgumentError):
        return False  # the layers are no longer those that this file knows
    wanted = [plain(x, training=training)[:, 0] for training in (False, True)]
    return bool(np.all(np.abs(np.subtract(found, wanted)) <= _ROUNDING * np.abs(wanted).max(axis=1, keepdims=True)))


@keras.saving.register_keras_serializable("pide_keras")
class QuickNetwork(PaperNetwork):
    """In graphs it works on [features, batch] columns and keeps no moving averages, so `settle` must follow `fit`."""

    def call(self, x: tf.Tensor, training: bool = False) -> tf.Tensor:
        if tf.executing_eagerly():
            return super().call(x, training)
        return (self.train_columns if training else self.predict_columns)(tf.transpose(x))[:, None]

    def predict_columns(self, x: tf.Tensor) -> tf.Tensor:
        hidden = self.standardised(x)
        for index, norm in enumerate(self.norms):
            hidden = self._layer(index, hidden, norm.moving_mean.value, norm.moving_variance.value)
        return self._output(hidden)

    def train_columns(self, x: tf.Tensor) -> tf.Tensor:
        hidden = self.standardised(x)
        for index, norm in enumerate(self.norms):
            gamma, beta = norm.gamma.value[:, None], norm.beta.value[:, None]
            if self.activate_first:
                hidden = _normalised(self._activate(index, self._mix(index, hidden)), gamma, beta, norm.epsilon)
            elif index == 0:
                hidden = self._first_layer(hidden)
            else:
                hidden = self._activate(index, _normalised(self._mix(index, hidden), gamma, beta, norm.epsilon))
        return self._output(hidden)

    def _first_layer(self, inputs: tf.Tensor) -> tf.Tensor:
        """Its variance over the batch follows from the small covariance matrix of the inputs."""
        centred = inputs - tf.reduce_mean(inputs, axis=1, keepdims=True)
        covariance = tf.matmul(centred, centred, transpose_b=True) / _batch_size(inputs)
        kernel = self.dense[0].kernel.value
        return self._layer(0, centred, 0.0, tf.reduce_sum(kernel * (covariance @ kernel), axis=0))

    def _layer(self, index: int, hidden: tf.Tensor, mean: tf.Tensor, variance: tf.Tensor) -> tf.Tensor:
        """One layer, normalised by these moments. Before the activation, they fold into its weights."""
        norm = self.norms[index]
        gain = norm.gamma.value * tf.math.rsqrt(variance + norm.epsilon)
        shift = (norm.beta.value - mean * gain)[:, None]
        if self.activate_first:
            return self._activate(index, self._mix(index, hidden)) * gain[:, None] + shift
        return self._activate(index, tf.transpose(self.dense[index].kernel.value * gain) @ hidden + shift)

    def _activate(self, index: int, values: tf.Tensor) -> tf.Tensor:
        return _ACTIVATIONS[self.activation](values) if index < self.depth else values

    def _mix(self, index: int, hidden: tf.Tensor) -> tf.Tensor:
        dense = self.dense[index]
        mixed = tf.transpose(dense.kernel.value) @ hidden
        return mixed + dense.bias.value[:, None] if dense.use_bias else mixed

    def _output(self, last_normalised: tf.Tensor) -> tf.Tensor:
        output = last_normalised if self.normalise_output else self._mix(self.depth, last_normalised)
        return self.level.value + self.unit.value * output[0]


def _batch_size(columns: tf.Tensor) -> Any:
    return columns.shape[1] or tf.cast(tf.shape(columns)[1], columns.dtype)


def _normalised(x: tf.Tensor, gamma: tf.Tensor, beta: tf.Tensor, epsilon: float) -> tf.Tensor:
    """Batch normalisation of each row, with its gradient in closed form."""

    @tf.custom_gradient
    def forward(x: tf.Tensor, gamma: tf.Tensor, beta: tf.Tensor) -> Any:
        centred = x - tf.reduce_mean(x, axis=1, keepdims=True)
        precision = tf.math.rsqrt(tf.reduce_mean(tf.square(centred), axis=1, keepdims=True) + epsilon)

        def backward(upstream: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor, tf.Tensor]:
            for_beta = tf.reduce_sum(upstream, axis=1, keepdims=True)
            for_gamma = tf.reduce_sum(upstream * centred, axis=1, keepdims=True) * precision
            through_moments = for_beta / _batch_size(x) + centred * (precision * for_gamma / _batch_size(x))
            return (upstream - through_moments) * (gamma * precision), for_gamma, for_beta

        return centred * (gamma * precision) + beta, backward

    return forward(x, gamma, beta)

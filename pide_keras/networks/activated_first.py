"""The paper's network, with batch normalisation in the other of its two usual places."""

from typing import Any, ClassVar

import keras
import numpy as np
import tensorflow as tf

from pide_keras.networks.normalised import EPSILON, NormalisedNetwork, normalise

#: The output's unit, as a share of the labels' standard deviation. That is about the spread of an exit probability.
_UNIT = 0.25


@keras.saving.register_keras_serializable("pide_keras")
class ActivatedFirstNetwork(NormalisedNetwork):
    """Hidden layers of dense → activation → batch normalisation, and an output that is standardised by constants.

    A unit bends more sharply as its weights grow, which a normalisation before the activation would undo. Adam's last
    steps shake the output's level by the root of its unit, so a small unit keeps the level steady.
    """

    has_hidden_biases: ClassVar[bool] = True

    def build(self, input_shape: Any = None) -> None:
        super().build()
        self.level = self.add_weight(shape=(), initializer="zeros", trainable=False, name="level")
        self.unit = self.add_weight(shape=(), initializer="ones", trainable=False, name="unit")

    def adapt_output(self, x: tf.Tensor, labels: np.ndarray, reach: float) -> None:
        self.level.assign(labels.mean(dtype=np.float64))
        self.unit.assign(_UNIT * labels.std(dtype=np.float64) or 1.0)

    def _in_units_of_u(self, output: tf.Tensor) -> tf.Tensor:
        return self.level.value + self.unit.value * output

    def _unnormalised(self, index: int, hidden: tf.Tensor) -> tf.Tensor:
        return self._activate(index, self._mix(index, hidden))

    def _layer(self, index: int, hidden: tf.Tensor, mean: tf.Tensor, variance: tf.Tensor) -> tf.Tensor:
        norm = self.norms[index]
        gain = norm.gamma.value * tf.math.rsqrt(variance + EPSILON)
        return self._unnormalised(index, hidden) * gain[:, None] + (norm.beta.value - mean * gain)[:, None]

    def train_columns(self, x: tf.Tensor) -> tf.Tensor:
        hidden = self.standardised(x)
        for index, norm in enumerate(self.norms):
            hidden = normalise(self._unnormalised(index, hidden), norm.gamma.value[:, None], norm.beta.value[:, None])
        return self._output(hidden)

    def _keras_layer(self, index: int, hidden: tf.Tensor) -> tf.Tensor:
        activated = keras.activations.get(self.activation)(self.dense[index](hidden))
        return self.norms[index](activated, training=True)

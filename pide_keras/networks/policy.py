"""A policy: one small smooth network for each action, evaluated together, and kept within bounds."""

from collections.abc import Sequence
from typing import Any

import keras
import numpy as np
import tensorflow as tf
from scipy import linalg

from pide_keras.networks.smooth import SmoothNetwork
from pide_keras.tensors.internals import stored


@keras.saving.register_keras_serializable("pide_keras")
class PolicyNetwork(SmoothNetwork):
    """Its layers hold those of the single networks as blocks. As a Keras model it gives [batch, m].

    The last block is a switch. Where its output is positive, the action is `corner`.
    """

    def __init__(self, lower: Any, upper: Any, **kwargs: Any) -> None:
        super().__init__(**kwargs, outputs=len(lower) + 1)
        self._bounds = np.array([lower, upper], np.float64)

    def build(self, input_shape: Any = None) -> None:
        super().build()
        self.corner = self.add_weight(shape=(self._bounds.shape[1], 1), initializer="zeros", trainable=False)

    @property
    def bounds(self) -> list[list[float]]:
        return self._bounds.tolist()

    def get_config(self) -> dict[str, Any]:
        return super().get_config() | dict(zip(("lower", "upper"), self.bounds, strict=True))

    def join(self, parts: Sequence[SmoothNetwork]) -> None:
        """Take the weights of networks that have the same inputs."""
        self.centre.assign(parts[0].centre)
        self.scale.assign(parts[0].scale)
        first, second, readout = ([getattr(part, name) for part in parts] for name in ("first", "second", "readout"))
        for_units, for_trend = zip(
            *(np.split(layer.kernel.numpy(), [parts[0].width]) for layer in readout), strict=True
        )
        self.first.kernel.assign(np.hstack([layer.kernel for layer in first]))
        self.second.kernel.assign(linalg.block_diag(*(layer.kernel.numpy() for layer in second)))
        self.readout.kernel.assign(np.vstack([linalg.block_diag(*for_units), np.hstack(for_trend)]))
        for own, layers in ((self.first, first), (self.second, second), (self.readout, readout)):
            own.bias.assign(np.hstack([layer.bias for layer in layers]))

    def hold(self, action: np.ndarray) -> None:
        """Take this action in every state."""
        self.readout.kernel.assign(np.zeros(self.readout.kernel.shape))
        self.readout.bias.assign(np.append(action, 0))

    def shift(self, amounts: np.ndarray) -> None:
        self.readout.bias.assign_add(np.append(amounts, 0).astype(self.variable_dtype))

    def drop_switch(self) -> None:
        smooth = np.arange(self.readout.units) < self.readout.units - 1
        for weights in (self.readout.kernel, self.readout.bias):
            weights.assign(weights.numpy() * smooth)

    def act(self, x: tf.Tensor) -> tf.Tensor:
        """[batch, dim] to [batch, m]."""
        lower, upper = (tf.constant(side[:, None], x.dtype) for side in self._bounds)
        outputs = self.outputs_of(tf.transpose(x))
        actions = tf.where(outputs[-1:] > 0, self.corner.value, outputs[:-1])
        return tf.transpose(stored(tf.minimum(tf.maximum(actions, lower), upper)))

    def call(self, x: tf.Tensor, training: bool = False) -> tf.Tensor:
        return self.act(x)

"""The paper's network (Remark 4.1)."""

from typing import Any

import keras
import numpy as np
import tensorflow as tf

from pide_keras.basics.arguments import real_array
from pide_keras.equation.sets import HalfSpaces, describe, restore
from pide_keras.networks.base import Network
from pide_keras.paper.network_checks import check_architecture

#: The unit of an adapted output, as a share of the labels' standard deviation. Adam's last steps shake the output
#: by the root of its unit, so a small unit keeps it steady. This one is about the spread of an exit probability.
OUTPUT_UNIT = 0.25


@keras.saving.register_keras_serializable("pide_keras")
class PaperNetwork(Network):
    """A Keras model from [batch, dim] states to [batch, 1] values, with Xavier weights and batch normalisation.

    Args:
        region: where the inputs lie. They are standardised like points that are uniform on its bounding box.
        width, depth: the size and the number of the hidden layers.
        activation: of the hidden layers; any that Keras knows. The output layer has the identity.
        normalise_output: whether batch normalisation follows the output layer too. That leaves the mean and the
            spread of u to one weight each, so that the optimiser's last steps shake them far less.
        activate_first: whether the activation comes before the normalisation. A unit then bends more sharply as its
            weights grow, which helps at a boundary.
        seed: of the initial weights. Without one, `keras.utils.set_random_seed` decides.
    """

    def __init__(
        self,
        region: HalfSpaces,
        width: int = 50,
        depth: int = 2,
        activation: Any = "softplus",
        *,
        normalise_output: bool = True,
        activate_first: bool = False,
        seed: Any = None,
        **kwargs: Any,
    ) -> None:
        check_architecture(region, width, depth, activation, normalise_output, activate_first)
        super().__init__(region.dim, **kwargs)
        self.region, self.width, self.depth = region, int(width), int(depth)
        self.activation = keras.activations.get(activation)
        self.normalise_output, self.activate_first = normalise_output, activate_first
        seeds = np.random.default_rng(seed)

        def dense(units: int, use_bias: bool) -> keras.layers.Dense:
            xavier = keras.initializers.GlorotUniform(None if seed is None else int(seeds.integers(2**31)))
            return keras.layers.Dense(units, use_bias=use_bias, kernel_initializer=xavier, dtype=self.dtype)

        # A normalisation straight after a dense layer would remove its bias.
        hidden = [dense(self.width, use_bias=activate_first) for _ in range(depth)]
        self.dense = [*hidden, dense(1, use_bias=not normalise_output)]
        self.norms = [keras.layers.BatchNormalization(dtype=self.dtype) for _ in range(depth + normalise_output)]
        self(tf.zeros([1, self.dim], self.dtype))  # makes the weights

    def build(self, input_shape: Any = None) -> None:
        """The shifts and factors of the input and the output. They are not trained."""
        super().build()
        middle, half = (self.region.upper + self.region.lower) / 2, (self.region.upper - self.region.lower) / 2
        deviation = half / 3**0.5  # of a uniform law
        self.adapt(np.stack([middle - deviation, middle + deviation]))
        self.level = self.add_weight(shape=(), initializer="zeros", trainable=False, name="level")
        self.unit = self.add_weight(shape=(), initializer="ones", trainable=False, name="unit")

    def call(self, x: tf.Tensor, training: bool = False) -> tf.Tensor:
        hidden = (x - self.centre[:, 0]) / self.scale[:, 0]
        for dense, norm in zip(self.dense[:-1], self.norms, strict=False):
            if self.activate_first:
                hidden = norm(self.activation(dense(hidden)), training=training)
            else:
                hidden = self.activation(norm(dense(hidden), training=training))
        output = self.dense[-1](hidden)
        if self.normalise_output:
            output = self.norms[-1](output, training=training)
        return self.level + self.unit * output

    def adapt_output(self, labels: Any) -> None:
        """Before training, take the output's level and unit from some labels. Adam cannot move a weight far."""
        labels = real_array("labels", labels)
        self.level.assign(labels.mean())
        self.unit.assign(OUTPUT_UNIT * labels.std() or abs(labels.mean()) or 1.0)

    def settle(self, x: Any) -> None:
        """After training, normalise by the moments over these [batch, dim] points.

        Keras' moving averages lag behind the weights and are noisy, which shows at an error of 1e-3.
        """
        momenta = [norm.momentum for norm in self.norms]
        try:
            for norm in self.norms:
                norm.momentum = 0.0
            self(tf.cast(x, self.dtype), training=True)
        finally:
            for norm, momentum in zip(self.norms, momenta, strict=True):
                norm.momentum = momentum

    def predict_columns(self, x: tf.Tensor) -> tf.Tensor:
        return self.call(tf.transpose(x))[:, 0]

    def get_config(self) -> dict[str, Any]:
        return {
            "name": self.name,
            "dtype": self.dtype,
            "region": describe(self.region),
            "width": self.width,
            "depth": self.depth,
            "activation": keras.activations.serialize(self.activation),
            "normalise_output": self.normalise_output,
            "activate_first": self.activate_first,
        }

    @classmethod
    def from_config(cls, config: dict[str, Any], custom_objects: Any = None) -> "PaperNetwork":
        # With a seed, a copy leaves Python's own random numbers alone. Its weights are about to be replaced.
        settings = {name: value for name, value in config.items() if name != "region"}
        return cls(restore(config["region"]), seed=0, **settings)

"""Adam on a piecewise constant learning rate, one step for each fresh mini-batch."""

from collections.abc import Sequence

import keras
import numpy as np
import tensorflow as tf

from pide_keras import kernels
from pide_keras.networks.base import Network


class AdamTrainer:
    """Trains one network again and again from the start, so that its step is compiled only once."""

    def __init__(self, network: Network, rate: float, drops: Sequence[int], beta_2: float, xla: bool) -> None:
        self.network = network
        # Keras counts steps from zero and keeps a rate up to and including its boundary.
        rates = [rate / 10**n for n in range(len(drops) + 1)]
        schedule = keras.optimizers.schedules.PiecewiseConstantDecay([n - 1 for n in drops], rates)
        self.optimizer = keras.optimizers.Adam(schedule if drops else rate, beta_2=beta_2)
        self.optimizer.build(network.trainable_variables)
        self._fresh = [variable.numpy() for variable in self.optimizer.variables]
        self.train = kernels.graph(self._train, xla=xla)

    def restart(self, rng: np.random.Generator) -> None:
        self.network.initialise(rng)
        self.optimizer.set_weights(self._fresh)

    def _train(self, x: tf.Tensor, y: tf.Tensor, steps: tf.Tensor) -> tf.Tensor:
        """The mean loss over the first `steps` mini-batches; x is [batches, dim, size], y [batches, size]."""
        variables = self.network.trainable_variables

        def one_step(index: tf.Tensor, total: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
            with tf.GradientTape() as tape:
                loss = tf.reduce_mean(tf.square(self.network.train_columns(x[index]) - y[index]))
            self.optimizer.apply(tape.gradient(loss, variables), variables)
            return index + 1, total + loss

        start = tf.constant(0), tf.zeros([], y.dtype)
        return tf.while_loop(lambda index, _: index < steps, one_step, start)[1] / tf.cast(steps, y.dtype)

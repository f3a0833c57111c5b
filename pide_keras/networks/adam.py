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
        self.network, self._drops = network, list(drops)
        # The rate is a variable and not a schedule, so that a callback can change it.
        self.optimizer = network.optimizer = keras.optimizers.Adam(float(rate), beta_2=beta_2)
        self.optimizer.build(network.trainable_variables)
        self._fresh = [variable.numpy() for variable in self.optimizer.variables]
        self.train = kernels.graph(self._train, xla=xla)

    def restart(self, rng: np.random.Generator) -> None:
        self.network.initialise(rng)
        self.optimizer.set_weights(self._fresh)

    def _drop_rate_if_due(self) -> None:
        rate, finished = self.optimizer.learning_rate, tf.cast(self.optimizer.iterations.value, tf.int32)
        due = tf.reduce_sum(tf.cast(tf.equal(finished, tf.constant(self._drops, tf.int32)), rate.dtype))
        rate.assign(rate / 10**due)

    def _train(self, x: tf.Tensor, y: tf.Tensor, steps: tf.Tensor) -> tf.Tensor:
        """The mean loss over the first `steps` mini-batches; x is [batches, dim, size], y [batches, size]."""
        variables = self.network.trainable_variables

        def one_step(index: tf.Tensor, total: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
            with tf.GradientTape() as tape:
                loss = tf.reduce_mean(tf.square(self.network.train_columns(x[index]) - y[index]))
                loss += self.network.penalty()
            self.optimizer.apply(tape.gradient(loss, variables), variables)
            self._drop_rate_if_due()
            return index + 1, total + loss

        start = tf.constant(0), tf.zeros([], y.dtype)
        return tf.while_loop(lambda index, _: index < steps, one_step, start)[1] / tf.cast(steps, y.dtype)

"""Adam on a schedule, with a learning rate that callbacks may still set."""

from typing import Any

import keras


@keras.saving.register_keras_serializable("pide_keras")
class AdjustableAdam(keras.optimizers.Adam):
    """A rate that was set goes on to change by the same factors as the schedule."""

    def __init__(self, learning_rate: Any, **kwargs: Any) -> None:
        super().__init__(learning_rate, **kwargs)
        self._schedule = learning_rate if callable(learning_rate) else lambda step: learning_rate
        self._rate = self.add_variable((), keras.initializers.Constant(float(self._schedule(0))), name="rate")

    @property
    def learning_rate(self) -> keras.Variable:
        return self._rate

    @learning_rate.setter
    def learning_rate(self, rate: Any) -> None:
        self._rate.assign(rate)

    def apply(self, grads: Any, trainable_variables: Any = None) -> None:
        super().apply(grads, trainable_variables)
        self._rate.assign(self._rate * (self._schedule(self.iterations) / self._schedule(self.iterations - 1)))

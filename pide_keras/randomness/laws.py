"""Jump sizes: draws from the user's law, and what is known about it in closed form."""

from functools import cached_property
from typing import Any

import numpy as np
import tensorflow as tf
import tensorflow_probability as tfp

tfd = tfp.distributions


def _without_exponentials(part: Any) -> Any:
    """The same law with Gamma(1, rate) for each Exponential in it.

    TFP's float32 Exponential draws 87 / rate once in 2^23 times, which ruins any mean of exp(z).
    """
    if type(part) is tfd.Exponential:
        return tfd.Gamma(tf.ones_like(part.rate), part.rate)
    if isinstance(part, list | tuple) and part and all(isinstance(each, tfd.Distribution) for each in part):
        parts = [_without_exponentials(each) for each in part]
        return part if all(new is old for new, old in zip(parts, part, strict=True)) else parts
    if not isinstance(part, tfd.Distribution):
        return part
    changed = {name: new for name, old in part.parameters.items() if (new := _without_exponentials(old)) is not old}
    return part.copy(**changed) if changed else part


class SizeLaw:
    """A law of vectors with `components` entries. A scalar law is repeated independently."""

    def __init__(self, distribution: Any, components: int, dtype: tf.DType) -> None:
        self.distribution, self.components, self.dtype = (_without_exponentials(distribution), components, dtype)
        marginal = distribution
        while type(marginal) in (tfd.Independent, tfd.Sample):
            marginal = marginal.distribution
        #: The scalar laws of the components, or None if these depend on each other.
        self.marginal = marginal if not len(marginal.event_shape) else None
        self.gamma = self.normal = None
        if type(marginal) in (tfd.Gamma, tfd.Exponential):
            rate = marginal.rate if marginal.rate is not None else tf.exp(marginal.log_rate)
            self.gamma = self._column(marginal.concentration), self._column(rate)
        elif type(marginal) is tfd.Normal:
            self.normal = self._column(marginal.loc), self._column(marginal.scale)

    def _column(self, values: Any) -> np.ndarray:
        return np.broadcast_to(np.asarray(values, np.float64).reshape(-1, 1), (self.components, 1))

    @property
    def summable(self) -> bool:
        """Whether the sum of n draws is one draw from the same family."""
        return self.gamma is not None or self.normal is not None

    def draw(self, count: Any, seed: Any) -> tf.Tensor:
        """[components, count]."""
        own = self.distribution.batch_shape.num_elements() * self.distribution.event_shape.num_elements()
        draws = self.distribution.sample(count * (self.components // own), seed=seed)
        return tf.transpose(tf.reshape(tf.cast(draws, self.dtype), [count, self.components]))

    @cached_property
    def moments(self) -> tuple[np.ndarray, np.ndarray] | None:
        """Mean and variance, each [components, 1], if the components are independent and both exist."""
        if self.marginal is None:
            return None
        try:
            moments = self._column(self.marginal.mean()), self._column(self.marginal.variance())
        except (NotImplementedError, tf.errors.InvalidArgumentError):
            return None
        return moments if np.isfinite(moments).all() else None

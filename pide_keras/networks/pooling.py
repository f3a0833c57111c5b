"""Summaries of many coordinates that do not depend on their order."""

import numpy as np
import tensorflow as tf

from pide_keras import kernels

#: Soft maxima at the mildest sharpness and so many doublings of it. Together they tell the largest few coordinates.
MILDEST, DOUBLINGS = 0.5, 4
SUMMARIES = 2 + 2 * (DOUBLINGS + 2)
_SHARPNESSES = MILDEST * 2.0 ** np.arange(DOUBLINGS + 1)[:, None]


class Summaries:
    """Of standardised [dim, batch] states: two moments, and soft and hard maxima and minima."""

    def __init__(self, z: tf.Tensor) -> None:
        self._z, self._highest, self._lowest = z, _Maxima(z), _Maxima(-z)
        moments = tf.stack([tf.reduce_mean(z, axis=0), tf.reduce_mean(tf.square(z), axis=0)])
        #: [SUMMARIES, batch]
        self.values = tf.concat([moments, self._highest.values, self._lowest.values], axis=0)

    def gradient(self, weights: tf.Tensor) -> tf.Tensor:
        """Of the sum of `weights * values`. Automatic differentiation takes three times as many passes over z."""
        for_mean, for_square, *others = tf.unstack(weights)
        dim, half = self._z.shape[0], len(others) // 2
        moments = for_mean / dim + (2 / dim) * for_square * self._z
        return moments + self._highest.gradient(others[:half]) - self._lowest.gradient(others[half:])


def summaries_of_array(z: np.ndarray) -> np.ndarray:
    """`Summaries(z).values` in NumPy."""
    found = [z.mean(axis=0), np.square(z).mean(axis=0)]
    for side in (z, -z):
        largest = side.max(axis=0)
        power = np.exp(MILDEST * (side - largest))
        totals = [power.sum(axis=0)]
        for _ in range(DOUBLINGS):
            totals.append(np.square(power, out=power).sum(axis=0))
        soft = largest + np.log(np.divide(totals, len(z))) / _SHARPNESSES.astype(z.dtype)
        found += [largest, *soft]
    return np.stack(found)


class _Maxima:
    """The largest coordinate, and then the soft maxima from the mildest on."""

    def __init__(self, z: tf.Tensor) -> None:
        self._z, self._largest = z, tf.reduce_max(z, axis=0, keepdims=True)
        level = tf.stop_gradient(self._largest)
        self._powers = [kernels.stored_differentiably(kernels.exp(MILDEST * (z - level)))]
        for _ in range(DOUBLINGS):
            self._powers.append(tf.square(self._powers[-1]))
        self._means = [tf.reduce_mean(power, axis=0) for power in self._powers]
        soft = level + tf.math.log(tf.stack(self._means)) / _SHARPNESSES
        self.values = tf.concat([self._largest, soft], axis=0)

    def gradient(self, weights: list[tf.Tensor]) -> tf.Tensor:
        is_largest = tf.cast(tf.equal(self._z, self._largest), self._z.dtype)
        total = is_largest * (weights[0] / tf.reduce_sum(is_largest, axis=0))
        for weight, power, mean in zip(weights[1:], self._powers, self._means, strict=True):
            total += power * (weight / (self._z.shape[0] * mean))
        return total

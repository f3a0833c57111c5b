"""Inverse distribution functions, which turn Sobol points into jump counts and sizes."""

import math
from typing import Any

import numpy as np
import tensorflow as tf
import tensorflow_probability as tfp
from scipy import special

from pide_keras import kernels
from pide_keras.randomness.laws import SizeLaw

_REACH = 5.4  # in normal scores; the uniform draws end at 5.3
_LARGE_MEAN = 10.0
_MOST_ROWS = 2_048


def poisson_quantile(mean: tf.Tensor, u: tf.Tensor) -> tf.Tensor:
    """By summing probabilities for small means, and for large ones by the expansion of Giles (2016)."""
    small = tf.minimum(mean, _LARGE_MEAN)
    term = kernels.stored(kernels.exp(-small))
    rest, count = tf.minimum(u, 1 - 1e-6), tf.zeros_like(u)  # the rounded sum may never reach a larger u
    for n in range(1, 30):
        rest -= term
        count += tf.cast(rest > 0, u.dtype)
        term *= small * (1 / n)
    count = kernels.stored(count)
    w, root = kernels.stored(kernels.normal_quantile(u)), tf.sqrt(tf.maximum(mean, _LARGE_MEAN))
    square = w * w
    correction = (-8 / 405 + square * (7 / 810 + square / 270)) / root - w * (1 / 36 + square / 72)
    large = tf.nn.relu(tf.floor(mean + root * w + (1 / 3 + square / 6) + correction / root))
    return kernels.stored(tf.where(tf.math.is_finite(mean), tf.where(mean < _LARGE_MEAN, count, large), math.nan))


class SizeQuantiles:
    """Quantiles of each component, tabulated against the normal score and interpolated linearly."""

    def __init__(self, law: SizeLaw, table: np.ndarray | None) -> None:
        self.law = law
        self.moments = law.moments
        self._sum_table: tuple[tf.Tensor, np.ndarray, int] | None = None
        if table is None:
            return
        self._nodes = table.shape[1]
        self._table = tf.constant(table.reshape(-1), law.dtype)
        if law.gamma is None:  # the table cuts off far tails, and a control variate must know its true mean
            weights = special.softmax(-(_scores(self._nodes) ** 2) / 2)[:, None]
            mean = table @ weights
            self.moments = mean, (table - mean) ** 2 @ weights

    def size(self, u: tf.Tensor) -> tf.Tensor:
        if self.law.normal is not None:
            return self.total(tf.ones_like(u), u)
        rows = np.arange(self.law.components, dtype=np.int32)[:, None]
        return _look_up(self._table, rows, self._nodes, kernels.normal_quantile(u))

    def total(self, counts: tf.Tensor, u: tf.Tensor) -> tf.Tensor:
        """The sum of `counts` sizes, for a summable law."""
        w = kernels.stored(kernels.normal_quantile(u))
        if self.law.normal is not None:
            mean, deviation = (tf.constant(value, u.dtype) for value in self.law.normal)
            return counts * mean + tf.sqrt(counts) * deviation * w
        assert self.law.gamma is not None
        concentration, rate = (tf.constant(value, u.dtype) for value in self.law.gamma)
        table, first_rows, most = self._gamma_sums()
        rows = first_rows + tf.cast(tf.where(counts < most, counts, 0), tf.int32)
        shape = counts * concentration
        root, square = tf.sqrt(tf.maximum(shape, 1)), w * w
        # The Cornish-Fisher expansion.
        correction = w * (square - 7) / 36 - (square * (3 * square + 7) - 16) / (810 * root)
        large = shape + root * w + (square - 1) / 3 + correction / root
        return tf.where(counts < most, _look_up(table, rows, 1_024, w), large) / rate

    def _gamma_sums(self) -> tuple[tf.Tensor, np.ndarray, int]:
        """A row for each distinct concentration and each count too small for the expansion."""
        if self._sum_table is None:
            assert self.law.gamma is not None
            distinct, which = np.unique(self.law.gamma[0], return_inverse=True)
            most = math.ceil(_LARGE_MEAN / distinct[0])
            shapes = (distinct[:, None] * np.arange(most)).reshape(-1, 1)
            with tf.init_scope():
                table = tf.constant(np.nan_to_num(_gamma_quantiles(shapes, 1_024)).reshape(-1), self.law.dtype)
            self._sum_table = table, (which.reshape(-1, 1) * most).astype(np.int32), most
        return self._sum_table


def tabulate(law: SizeLaw) -> SizeQuantiles | None:
    """None if the law has dependent components, or no distribution function that agrees with its draws."""
    if law.normal is not None:
        return SizeQuantiles(law, None)
    if law.gamma is not None:
        concentration, rate = law.gamma
        if np.unique(concentration).size * _LARGE_MEAN / concentration.min() > _MOST_ROWS:
            return None
        return SizeQuantiles(law, _gamma_quantiles(concentration, 4_096) / rate)
    table = None if law.marginal is None else _invert(law)
    return None if table is None else SizeQuantiles(law, table)


def _scores(nodes: int) -> np.ndarray:
    return np.linspace(-_REACH, _REACH, nodes)


def _gamma_quantiles(concentration: np.ndarray, nodes: int) -> np.ndarray:
    return special.gammaincinv(concentration, special.ndtr(_scores(nodes)))


def _look_up(table: tf.Tensor, rows: Any, nodes: int, score: tf.Tensor) -> tf.Tensor:
    position = kernels.stored((score + _REACH) * ((nodes - 1) / (2 * _REACH)))
    node = tf.floor(position)
    index = rows * nodes + tf.cast(node, tf.int32)
    left = tf.gather(table, index)
    return kernels.stored(left + (position - node) * (tf.gather(table, index + 1) - left))


def _distribution_function(distribution: Any, x: np.ndarray) -> np.ndarray:
    """Outside their support, some laws give NaN or more than one, so a mixture is repaired part by part."""
    if type(distribution) is tfp.distributions.Mixture:
        weights = np.moveaxis(np.asarray(distribution.cat.probs_parameter(), np.float64), -1, 0)
        parts = (_distribution_function(part, x) for part in distribution.components)
        return sum(weight * part for weight, part in zip(weights, parts, strict=True)) / weights.sum(axis=0)
    probability = np.asarray(distribution.cdf(tf.cast(x, distribution.dtype)), np.float64)
    if np.isnan(probability).any():
        probability = np.where(np.isnan(probability), x > np.asarray(distribution.sample(seed=(0, 0))), probability)
    return np.clip(probability, 0, 1)


def _invert(law: SizeLaw, nodes: int = 16_384) -> np.ndarray | None:
    """[components, nodes] quantiles, by bisection of the distribution function on an asinh scale."""
    draws = np.sort(np.asarray(law.draw(4_096, (3, 0)), np.float64).T, axis=0)
    centre = draws[2_048]
    scale = np.abs(draws - centre).mean(axis=0) + 1e-9 * np.abs(centre) + 1e-30
    # A float32 distribution function resolves no more than this near one.
    target = np.clip(special.ndtr(_scores(nodes)), 3e-7, 1 - 3e-7)[:, None]
    low = np.full((nodes, law.components), -16.0)
    high = -low
    for _ in range(32):
        middle = (low + high) / 2
        x = centre + scale * np.sinh(middle)
        try:
            probability = _distribution_function(law.marginal, x)
        except (NotImplementedError, TypeError, ValueError, tf.errors.InvalidArgumentError):
            return None
        above = probability >= target
        low, high = np.where(above, low, middle), np.where(above, middle, high)
    table = centre + scale * np.sinh(high)
    tabulated = table[np.searchsorted(target[:, 0], np.arange(1, 64) / 64)]
    index = np.arange(1, 64) * 64
    slack = 1e-4 * scale + 1e-6 * np.abs(centre)
    padded = np.concatenate([table[:1].repeat(160, 0), draws, table[-1:].repeat(160, 0)])
    agrees = (padded[index] - slack <= tabulated) & (tabulated <= padded[index + 320] + slack)  # five errors
    return table.T if agrees.all() and np.abs(high).max() < 15 else None

"""Quasi-random numbers for a batch of paths, cheap enough to be drawn inside the compiled simulation."""

from collections.abc import Callable
from typing import Any

import numpy as np
import tensorflow as tf
from scipy.stats import qmc

from pide_keras import kernels
from pide_keras.randomness.laws import Moments, SizeLaw
from pide_keras.randomness.noise import Noise, Sizes
from pide_keras.randomness.sums import poisson_quantile, sum_quantile

#: Later coordinates are hardly more even than random ones. The table is also kept small enough for the cache.
_COORDINATES, _TABLE_ENTRIES = 256, 2**21


def sobol_table(paths: int, widest_draw: int, rng: np.random.Generator) -> tf.Tensor:
    """[coordinates, paths] scrambled Sobol points as 32-bit integers, then `widest_draw` rows of zeros."""
    coordinates = max(min(_COORDINATES, _TABLE_ENTRIES // paths), widest_draw)
    bits = (qmc.Sobol(coordinates, rng=rng).random(paths).T * 2.0**32).astype(np.uint32)
    return tf.constant(np.pad(bits, [(0, widest_draw), (0, 0)]))


@kernels.traced_once
def _mix(bits: tf.Tensor) -> tf.Tensor:
    """The avalanche step of MurmurHash3. TensorFlow's own generators are 50 times slower under XLA."""
    for shift, factor in ((16, 0x85EBCA6B), (13, 0xC2B2AE35)):
        bits = (bits ^ tf.bitwise.right_shift(bits, shift)) * np.uint32(factor)
    return bits ^ tf.bitwise.right_shift(bits, 16)


class SobolNoise(Noise):
    """Each group of consecutive paths follows the table, under a digital shift of its own.

    The shifts make every single path exactly a random one, and the groups independent. Draws past the
    table's last coordinate, and all draws without a table, are hashed from the seed and the position.
    """

    def __init__(
        self,
        seed: tf.Tensor,
        batch: int,
        dtype: tf.DType,
        table: tf.Tensor | None = None,
        widest_draw: int = 0,
    ) -> None:
        super().__init__(seed, batch, dtype, xla=False)
        self.table, self.widest_draw = table, widest_draw
        first, second = tf.unstack(tf.cast(seed, tf.uint32))
        self._row_key = _mix(first ^ _mix(second))
        self._path_keys = _mix(tf.cast(tf.range(batch), tf.uint32) + _mix(second ^ _mix(first + 1)))

    def fuse(self, function: Callable[..., Any]) -> Callable[..., Any]:
        return function

    def narrowed(self, batch: int) -> "SobolNoise":
        return SobolNoise(self.seed + tf.stack([0, self.cursor]), batch, self.dtype)

    def uniform(self, rows: int) -> tf.Tensor:
        coordinate = self.cursor + tf.range(rows)
        row_keys = _mix(tf.cast(coordinate, tf.uint32) + self._row_key)[:, None]
        if self.table is None:
            bits = _mix(row_keys ^ self._path_keys)
        else:
            assert rows <= self.widest_draw
            last, paths = self.table.shape[0] - self.widest_draw, self.table.shape[1]
            points = tf.slice(self.table, [tf.minimum(self.cursor, last), 0], [rows, paths])
            keys = tf.reshape(self._path_keys, [-1, paths])
            keys = tf.where((coordinate < last)[:, None, None], keys[:, :1], keys)
            bits = tf.reshape(points[:, None] ^ _mix(row_keys[:, None] ^ keys), [rows, self.batch])
        self.cursor += rows
        whole = tf.bitcast(tf.bitwise.right_shift(bits, 9), tf.int32)
        return kernels.stored((tf.cast(whole, self.dtype) + 0.5) * 2.0**-23)

    def moments(self, law: SizeLaw) -> Moments | None:
        return law.table_moments

    def counts(self, means: tf.Tensor) -> tf.Tensor:
        return poisson_quantile(means, self.uniform(means.shape[0]))

    def sizes(self, law: SizeLaw, wanted: tf.Tensor) -> Sizes:
        u = self.uniform(law.components)
        if law.summable and law.normal is not None:
            return Sizes(sum_quantile(law, tf.ones_like(u), u))
        assert law.table is not None
        values, weights = law.table.draw(u)
        return Sizes(values, weights if law.weighted else None)

    def sums(self, law: SizeLaw, counts: tf.Tensor) -> tf.Tensor:
        return sum_quantile(law, counts, self.uniform(law.components))

"""Paths that pause at given times, so that the caller can look at them or decide what they do next."""

import tensorflow as tf

from pide_keras.paths.scheme import Scheme
from pide_keras.paths.state import Paths
from pide_keras.randomness.noise import Noise, stream_seed
from pide_keras.tensors import graphs


class Walker:
    """Moves batches of one size. Its graph is traced once."""

    def __init__(self, scheme: Scheme, batch: int, seed: int) -> None:
        self.scheme, self.batch, self._seed, self._legs = scheme, batch, seed, 0
        self._advance = graphs.graph(self._traced)

    def _traced(self, paths: Paths, start: tf.Tensor, end: tf.Tensor, seed: tf.Tensor) -> Paths:
        return self.scheme.advance(paths, start, end, Noise(seed, self.batch, start.dtype, xla=False))

    def advance(self, paths: Paths, start: float, end: float) -> Paths:
        """Every call draws new noise."""
        self._legs += 1
        times = (tf.constant(time, self.scheme.dynamics.dtype) for time in (start, end))
        return self._advance(paths, *times, tf.constant(stream_seed(self._seed, 6, self._legs)))

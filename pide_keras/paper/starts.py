"""The law of ξ: uniform on the region at t=0, and later a set that paths from there hardly leave (Remark 5.1)."""

import numpy as np
import tensorflow as tf

from pide_keras.equation.sampling import by_neighbourhood, without_tails
from pide_keras.equation.sets import Box
from pide_keras.paper.settings import Paper
from pide_keras.randomness.noise import Noise
from pide_keras.sets.training_sets import TrainingSets

#: The sample of a training set from which ξ is drawn. It is so large that a network cannot tell its points apart.
_SAMPLE_ENTRIES, _SMALLEST_SAMPLE, _LARGEST_SAMPLE = 2**22, 4_096, 2**17


class Starts:
    """Draws ξ from a large sample of the training set, unless a box at t=0 can give independent points."""

    def __init__(self, sets: TrainingSets, settings: Paper) -> None:
        self._sets, self._settings, self._region = sets, settings, sets.problem.region
        size = min(_LARGEST_SAMPLE, max(_SAMPLE_ENTRIES // self._region.dim, _SMALLEST_SAMPLE))
        self._sample = tf.Variable(tf.zeros([self._region.dim, size], sets.problem.dtype), trainable=False)
        self._uniform = tf.Variable(True, trainable=False)

    def move_to(self, time: float) -> np.ndarray:
        """Returns the sample of the training set at this time, as [count, dim]."""
        region, stratify = self._region, self._settings.stratify
        points = without_tails(self._sets.points(time, self._sample.shape[1]), region, self._settings.trim)
        self._sample.assign(tf.constant((by_neighbourhood(points) if stratify else points).T, self._sample.dtype))
        self._uniform.assign(time == 0 and isinstance(region, Box) and not region.integers and not stratify)
        return points

    def draw(self, noise: Noise) -> tf.Tensor:
        """[dim, batch]."""
        region, sample = self._region, self._sample

        def uniform(u: tf.Tensor) -> tf.Tensor:
            return region.lower[:, None] + (region.upper - region.lower)[:, None] * u

        def sampled(u: tf.Tensor) -> tf.Tensor:
            cells = self._settings.batch_size if self._settings.stratify else 1
            position = (tf.cast(tf.range(noise.batch) % cells, u.dtype) + u[0]) * (sample.shape[1] / cells)
            return tf.gather(sample, tf.minimum(tf.cast(position, tf.int32), sample.shape[1] - 1), axis=1)

        u = noise.uniform(region.dim)
        return noise.fuse(lambda u: tf.where(self._uniform, uniform(u), sampled(u)))(u)

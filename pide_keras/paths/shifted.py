"""Labels for many starting points from one set of paths, where a shifted path is a path."""

import math
from typing import NamedTuple

import numpy as np
import tensorflow as tf

from pide_keras.analysis.facts import Facts
from pide_keras.paths.scheme import Scheme
from pide_keras.paths.state import weighted
from pide_keras.randomness.noise import Noise
from pide_keras.tensors import rows
from pide_keras.tensors.internals import stored

#: So many paths are shifted to all points at once. Their labels then stay in the processor's cache.
_CHUNK_PATHS = 256


def exit_time_is_irrelevant(facts: Facts) -> bool:
    """Shared paths tell whether a path left, but not when or where."""
    dynamics, value = facts.dynamics, facts.proved.constant_boundary
    if dynamics.calendar:
        return False
    if dynamics.boundary.faces is None:
        return True
    return dynamics.source is None and value is not None and (dynamics.discount is None or value == 0)


class _Paths(NamedTuple):
    """What a label needs of paths, wherever they start. The paths are the last axis."""

    moves: tf.Tensor  # from the start to the end
    dips: tf.Tensor  # the least distance to each face, less the distance at the start
    factor: tf.Tensor  # on the value at the end
    income: tf.Tensor


def shared_payoffs(scheme: Scheme, x: tf.Tensor, start: tf.Tensor, noise: Noise) -> tf.Tensor:
    """[points, paths] labels for [dim, points] states that differ only where no coefficient looks."""
    return noise.fuse(lambda paths: _labels(scheme, x, paths))(_simulate(scheme, x[:, :1], start, noise))


def shared_means(scheme: Scheme, x: tf.Tensor, start: tf.Tensor, noise: Noise) -> tf.Tensor:
    """[points, 2]: the means of `shared_payoffs` over each half of the paths, without holding all of them at once."""

    def means(paths: _Paths) -> tf.Tensor:
        chunks = _Paths(*map(_in_chunks, paths))
        count, size = chunks.factor.shape

        def add_chunk(index: tf.Tensor, totals: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
            return index + 1, totals + _labels(scheme, x, _Paths(*(field[index] for field in chunks)))

        nothing = tf.zeros([x.shape[1], size], x.dtype)
        _, totals = tf.while_loop(lambda index, _: index < count, add_chunk, (0, nothing))
        return tf.reduce_mean(tf.reshape(totals, [x.shape[1], 2, -1]), axis=2) / count

    return noise.fuse(means)(_simulate(scheme, x[:, :1], start, noise))


def _simulate(scheme: Scheme, anchor: tf.Tensor, start: tf.Tensor, noise: Noise) -> _Paths:
    """From the one state `anchor`."""
    dynamics, faces = scheme.dynamics, scheme.dynamics.boundary.faces
    origin = tf.zeros([dynamics.dim, noise.batch], anchor.dtype)
    horizon = tf.constant(dynamics.problem.horizon, anchor.dtype)
    paths = scheme.advance(scheme.start(start, origin + anchor, lowest=True), start, horizon, noise)
    factor = tf.where(tf.math.is_finite(rows.total(paths.state)), weighted(paths, tf.exp(-paths.interest)), math.nan)
    dips = origin[:1] if faces is None else paths.lowest - faces.distances(anchor)
    return _Paths(paths.state - anchor, dips, factor, paths.income)


def _labels(scheme: Scheme, x: tf.Tensor, paths: _Paths) -> tf.Tensor:
    dynamics, faces = scheme.dynamics, scheme.dynamics.boundary.faces
    ends = tf.reshape(x[:, :, None] + paths.moves[:, None], [dynamics.dim, -1])
    values = tf.reshape(dynamics.terminal(ends), [x.shape[1], -1])
    if faces is not None:
        room = faces.distances(x)[:, :, None] + paths.dips[:, None]
        values = tf.where(rows.least(room) > 0, values, np.array(scheme.facts.proved.constant_boundary, x.dtype.name))
    return paths.income + paths.factor * values


def _in_chunks(field: tf.Tensor) -> tf.Tensor:
    """From [..., paths] to [chunks, ..., paths of a chunk]. Each chunk has as many from either half, in that order."""
    *leading, paths = field.shape
    size = min(_CHUNK_PATHS, paths)
    split = tf.reshape(field, [-1, 2, paths // size, size // 2])
    return stored(tf.reshape(tf.transpose(split, [2, 0, 1, 3]), [paths // size, *leading, size]))

"""Labels for many starting points from one set of paths, where a shifted path is a path."""

import math

import numpy as np
import tensorflow as tf

from pide_keras import rows
from pide_keras.analysis.facts import Facts
from pide_keras.paths.scheme import Scheme
from pide_keras.paths.state import weighted
from pide_keras.randomness.noise import Noise


def exit_time_is_irrelevant(facts: Facts) -> bool:
    """Shared paths tell whether a path left, but not when or where."""
    dynamics, value = facts.dynamics, facts.constant_boundary
    if dynamics.faces is None:
        return True
    return dynamics.source is None and value is not None and (dynamics.discount is None or value == 0)


def shared_payoffs(scheme: Scheme, x: tf.Tensor, start: tf.Tensor, noise: Noise) -> tf.Tensor:
    """[points, paths] labels for [dim, points] states that differ only where no coefficient looks."""
    dynamics, faces = scheme.dynamics, scheme.dynamics.faces
    origin = tf.zeros([dynamics.dim, noise.batch], x.dtype)
    horizon = tf.constant(dynamics.problem.horizon, x.dtype)
    anchor = x[:, :1]
    paths = scheme.advance(scheme.start(start, origin + anchor, lowest=True), start, horizon, noise)
    factor = tf.where(tf.math.is_finite(rows.total(paths.state)), weighted(paths, tf.exp(-paths.interest)), math.nan)

    def spread(moves: tf.Tensor, lowest: tf.Tensor, factor: tf.Tensor, income: tf.Tensor) -> tf.Tensor:
        ends = tf.reshape(x[:, :, None] + moves[:, None], [dynamics.dim, -1])
        values = tf.reshape(dynamics.terminal(ends), [x.shape[1], noise.batch])
        if faces is not None:
            room = faces.distances(x)[:, :, None] + (lowest - faces.distances(anchor))[:, None]
            values = tf.where(rows.least(room) > 0, values, np.array(scheme.facts.constant_boundary, x.dtype.name))
        return income + factor * values

    return noise.fuse(spread)(paths.state - anchor, paths.lowest, factor, paths.income)

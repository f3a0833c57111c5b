"""Labels for many starting points from one set of paths, where a shifted path is a path."""

import math

import numpy as np
import tensorflow as tf

from pide_keras.paths import rows
from pide_keras.paths.noise import Noise
from pide_keras.paths.scheme import Scheme
from pide_keras.paths.structure import Structure


def can_share_paths(structure: Structure) -> bool:
    """The payoff may depend only on the end of the path and on whether it left, not on when or where."""
    dynamics = structure.dynamics
    if not structure.translation_invariant or dynamics.source is not None or structure.constant_boundary is None:
        return False
    discount = dynamics.discount
    return discount is None or (structure.constant(discount) and structure.constant_boundary == 0)


def shared_payoffs(scheme: Scheme, x: tf.Tensor, start: tf.Tensor, noise: Noise) -> tf.Tensor:
    """[points, paths] labels for the [dim, points] starting states x."""
    dynamics, faces = scheme.dynamics, scheme.dynamics.faces
    origin = tf.zeros([dynamics.dim, noise.batch], x.dtype)
    horizon = tf.constant(dynamics.problem.horizon, x.dtype)
    # Coefficients are the same everywhere that paths from the region go, but need not be at the origin.
    anchor = x[:, :1]
    paths = scheme.advance(scheme.start(start, origin + anchor, lowest=True), start, horizon, noise)
    factor = tf.where(tf.math.is_finite(rows.total(paths.state)), tf.exp(-paths.interest), math.nan)

    def spread(moves: tf.Tensor, lowest: tf.Tensor, factor: tf.Tensor) -> tf.Tensor:
        ends = tf.reshape(x[:, :, None] + moves[:, None], [dynamics.dim, -1])
        values = tf.reshape(dynamics.terminal(ends), [x.shape[1], noise.batch])
        if faces is not None:
            room = faces.distances(x)[:, :, None] + (lowest - faces.distances(anchor))[:, None]
            values = tf.where(rows.least(room) > 0, values, np.array(scheme.structure.constant_boundary, x.dtype.name))
        return factor * values

    return noise.fuse(spread)(paths.state - anchor, paths.lowest, factor)

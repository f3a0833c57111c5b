"""The label Y of the linear problem."""

import math

import tensorflow as tf

from pide_keras import kernels, rows
from pide_keras.dynamics.coefficients import Dynamics
from pide_keras.paths.state import Paths


def discounted(dynamics: Dynamics, paths: Paths, amount: tf.Tensor) -> tf.Tensor:
    return amount if dynamics.discount is None else kernels.exp(-paths.interest) * amount


def payoff(dynamics: Dynamics, paths: Paths, continuation: tf.Tensor) -> tf.Tensor:
    """Income so far, plus the discounted `continuation` for living paths and g for stopped ones."""
    if dynamics.faces is not None:
        continuation = tf.where(paths.alive, continuation, dynamics.boundary(paths.time, paths.state))
    # A constant g or a comparison in the terminal condition would hide a path that went wrong.
    sound = tf.math.is_finite(rows.total(paths.state) + paths.interest)
    return tf.where(sound, paths.income + discounted(dynamics, paths, continuation), math.nan)

"""Derivatives of functions that treat the points of a batch separately."""

from collections.abc import Callable

import tensorflow as tf


def value_and_gradient(function: Callable[..., tf.Tensor], x: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
    with tf.GradientTape() as tape:
        tape.watch(x)
        value = function(x)
    gradient = tape.gradient(value, x, unconnected_gradients=tf.UnconnectedGradients.ZERO)
    return value, tf.convert_to_tensor(gradient)


def derivative(function: Callable[[tf.Tensor], tf.Tensor], order: int, x: tf.Tensor) -> tf.Tensor:
    """The value, gradient or Hessian. The batch is the last axis of x and of the result."""
    if order == 0:
        return function(x)
    if order == 1:
        return value_and_gradient(function, x)[1]
    with tf.GradientTape(persistent=True) as tape:
        tape.watch(x)
        slopes = tf.unstack(derivative(function, 1, x))
    return tf.stack([tape.gradient(slope, x, unconnected_gradients=tf.UnconnectedGradients.ZERO) for slope in slopes])

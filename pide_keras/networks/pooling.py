"""Summaries of many coordinates that do not depend on their order."""

import tensorflow as tf

from pide_keras import kernels

#: Soft maxima at the mildest sharpness and so many doublings of it. Together they tell the largest few coordinates.
MILDEST, DOUBLINGS = 0.5, 4
SUMMARIES = 2 + 2 * (DOUBLINGS + 2)


def summaries(z: tf.Tensor) -> tf.Tensor:
    """[SUMMARIES, batch] for standardised [dim, batch] states: two moments, and soft and hard maxima and minima."""
    found = [tf.reduce_mean(z, axis=0), tf.reduce_mean(tf.square(z), axis=0)]
    for side in (z, -z):
        largest = tf.reduce_max(side, axis=0)
        level = tf.stop_gradient(largest)
        powers = kernels.stored_differentiably(kernels.exp(MILDEST * (side - level)))
        found.append(largest)
        for doubling in range(DOUBLINGS + 1):
            found.append(level + tf.math.log(tf.reduce_mean(powers, axis=0)) / (MILDEST * 2**doubling))
            powers = tf.square(powers)
    return tf.stack(found)

"""Values and derivatives of networks at any number of points, in bounded memory."""

from collections.abc import Callable
from functools import partial

import numpy as np
import tensorflow as tf

from pide_keras import kernels
from pide_keras.kernels import value_and_gradient
from pide_keras.networks.base import Network
from pide_keras.solution.formula import Formula

_CHUNK = 8_192  # points at once, which keeps the hidden layers in the cache
_WORTH_COMPILING = 50_000  # fewer points are done eagerly before a compilation would end


def derivative(function: Callable[[tf.Tensor], tf.Tensor], order: int, x: tf.Tensor) -> tf.Tensor:
    """The batch is the last axis of x and of the result."""
    if order == 0:
        return function(x)
    if order == 1:
        return value_and_gradient(function, x)[1]
    with tf.GradientTape(persistent=True) as tape:
        tape.watch(x)
        slopes = tf.unstack(derivative(function, 1, x))
    return tf.stack([tape.gradient(slope, x, unconnected_gradients=tf.UnconnectedGradients.ZERO) for slope in slopes])


def formula_at(formula: Formula, order: int, t: np.ndarray, x: np.ndarray, dtype: str) -> np.ndarray:
    """[batch], [batch, dim] or [batch, dim, dim] for the rows of x, each at its own time."""
    times = tf.constant(t, dtype)
    values = derivative(lambda columns: formula(times, tf.transpose(columns)), order, tf.constant(x.T, dtype))
    return np.moveaxis(np.asarray(values), -1, 0)


class Evaluator:
    """Evaluates a few points eagerly, and many through a graph that it compiles once for each network."""

    def __init__(self) -> None:
        self._compiled: dict[tuple[int, int], Callable[..., tf.Tensor]] = {}

    def __call__(self, network: Network, order: int, x: np.ndarray) -> np.ndarray:
        """[batch], [batch, dim] or [batch, dim, dim] for the rows of x."""
        function: Callable[..., tf.Tensor] = partial(derivative, network.predict_columns, order)
        compiled = len(x) >= _WORTH_COMPILING and order < 2
        if compiled:
            function = self._compiled.setdefault((id(network), order), kernels.graph(function, xla=True))
        result = np.empty((len(x), *[network.dim] * order), network.variable_dtype)
        for first in range(0, len(x), _CHUNK):
            part = x[first : first + _CHUNK]
            padded = np.pad(part, [(0, _CHUNK - len(part)), (0, 0)], "edge") if compiled else part
            values = function(tf.constant(np.ascontiguousarray(padded.T, network.variable_dtype)))
            result[first : first + _CHUNK] = np.moveaxis(np.asarray(values), -1, 0)[: len(part)]
        return result

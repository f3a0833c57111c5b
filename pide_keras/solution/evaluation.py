"""Values and derivatives of networks at any number of points, in bounded memory."""

from collections.abc import Callable
from functools import partial

import numpy as np
import tensorflow as tf

from pide_keras.tensors import graphs
from pide_keras.tensors.derivatives import derivative
from pide_keras.training.answers import Answer, OfTimeAndState

_CHUNK = 8_192  # points at once, which keeps the hidden layers in the cache
_WORTH_COMPILING = 50_000  # fewer points are done eagerly before a compilation would end


def formula_at(formula: OfTimeAndState, order: int, t: np.ndarray, x: np.ndarray, dtype: str) -> np.ndarray:
    """[batch], [batch, dim] or [batch, dim, dim] for the rows of x, each at its own time."""
    if not len(x):
        return np.zeros((0, *[x.shape[1]] * order), dtype)
    times = tf.constant(t, dtype)
    values = derivative(lambda columns: formula(times, tf.transpose(columns)), order, tf.constant(x.T, dtype))
    return np.moveaxis(np.asarray(values), -1, 0)


class Evaluator:
    """Evaluates a few points eagerly, and many through a graph that it compiles once for each network."""

    def __init__(self, answer: Answer) -> None:
        self._answer = answer
        self._compiled: dict[tuple[int, bool, int], Callable[..., tf.Tensor]] = {}

    def __call__(self, index: int, waiting: bool, order: int, x: np.ndarray) -> np.ndarray:
        """[batch], [batch, dim] or [batch, dim, dim] for the rows of x, from `Answer.value`."""
        dtype = self._answer.dtype
        function: Callable[..., tf.Tensor] = partial(derivative, self._answer.value(index, waiting=waiting), order)
        compiled = len(x) >= _WORTH_COMPILING and order < 2 and self._answer.exercise is None
        if compiled:
            if (index, waiting, order) not in self._compiled:
                self._compiled[index, waiting, order] = graphs.CompiledIfPossible(function)
            function = self._compiled[index, waiting, order]
        result = np.empty((len(x), *[x.shape[1]] * order), dtype)
        for first in range(0, len(x), _CHUNK):
            part = x[first : first + _CHUNK]
            padded = np.pad(part, [(0, _CHUNK - len(part)), (0, 0)], "edge") if compiled else part
            values = function(tf.constant(np.ascontiguousarray(padded.T, dtype)))
            result[first : first + _CHUNK] = np.moveaxis(np.asarray(values), -1, 0)[: len(part)]
        return result

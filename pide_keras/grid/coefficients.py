"""A user's function on NumPy arrays."""

from collections.abc import Callable
from typing import Any

import numpy as np
import tensorflow as tf

from pide_keras.tensors.graphs import reaches_result, trace

#: After so many calls, a graph pays for its tracing.
_EAGER_CALLS = 24


class Traced:
    """A function of tensors that turns into a graph for batches of any size, once it has been called often."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function, self._calls = function, 0

    def __call__(self, *tensors: tf.Tensor) -> Any:
        self._calls += 1
        if self._calls == _EAGER_CALLS:
            self._try_graph(tensors)
        return self._function(*tensors)

    def _try_graph(self, tensors: tuple[tf.Tensor, ...]) -> None:
        eager = self._function
        shapes = [tf.TensorSpec([None, *each.shape[1:]], each.dtype) for each in tensors]
        try:
            graph = tf.function(lambda *given: eager(*given), autograph=False).get_concrete_function(*shapes)
            pairs = zip(tf.nest.flatten(graph(*tensors)), tf.nest.flatten(eager(*tensors)), strict=True)
            if all(a.shape == b.shape and np.allclose(a, b, equal_nan=True) for a, b in pairs):
                self._function = graph
        except Exception:  # it needs to know the batch's size, and stays eager
            return


class Coefficient:
    """A user's function or constant. It is given float64 if it takes that, whatever the problem's own type is.

    `convert` turns the solver's named arguments into the user's.
    """

    def __init__(self, value: Any, samples: dict[str, Any], dtype: str, convert: Callable[[dict], dict]) -> None:
        self._value, self._names, self._convert, self._function = value, list(samples), convert, Traced(value)
        self.dtype, self.rounding = "float64", float(np.finfo(np.float64).eps)
        #: The names of the arguments on which the result depends.
        self.reads: set[str] = set()
        if not callable(value):
            return
        try:
            graph = self._graph(samples)
        except Exception:  # it holds constants of the problem's type
            self.dtype = dtype
            graph = self._graph(samples)
        inputs = zip(samples, graph.inputs, strict=False)
        self.reads = {name for name, given in inputs if reaches_result(graph, [given])}
        if any(tensor.dtype == tf.float32 for each in graph.get_operations() for tensor in each.outputs):
            self.rounding = float(np.finfo(np.float32).eps)

    def _graph(self, samples: dict[str, Any]) -> Any:
        tensors = self.tensors(**samples)
        self._value(*tensors)
        return trace(self._value, *tensors).graph

    def tensors(self, **arguments: Any) -> list[tf.Tensor]:
        """The function's own arguments among these."""
        arguments = self._convert(arguments)
        return [tf.constant(np.asarray(arguments[name], self.dtype)) for name in self._names]

    def __call__(self, **arguments: Any) -> np.ndarray:
        """A row for each point. A constant has a single row."""
        if not callable(self._value):
            return np.asarray(self._value, np.float64)[None]
        return np.asarray(self._function(*self.tensors(**arguments)), np.float64)

"""Networks of one architecture behind one graph. Eager calls are slower, and so is tracing each network."""

from collections.abc import Callable, Sequence
from typing import Any

import keras
import numpy as np
import tensorflow as tf

from pide_keras.networks.base import Network


class _Graphs:
    """Functions of a network's weights and of [dim, batch] states."""

    def __init__(self, network: Network) -> None:
        signature = [
            [tf.TensorSpec(each.shape, each.dtype) for each in network.weights],
            tf.TensorSpec([network.dim, None], network.variable_dtype),
        ]

        def graph_of(method: Callable[[tf.Tensor], Any]) -> Callable[..., Any]:
            def with_weights(weights: list[tf.Tensor], x: tf.Tensor) -> Any:
                with keras.StatelessScope(list(zip(network.weights, weights, strict=True))):
                    return method(x)

            return tf.function(with_weights, signature, autograph=False)

        self.value, self.with_gradient = graph_of(network.predict_columns), graph_of(network.with_gradient)


class TracedNetwork:
    """Stands in for a network, with the weights that it had at first. A tape may pass it if it `is_differentiable`."""

    def __init__(self, network: Network, graphs: _Graphs, *, is_differentiable: bool) -> None:
        self.variable_dtype, self._graphs, self._is_differentiable = network.variable_dtype, graphs, is_differentiable
        self._weights = [tf.constant(each.numpy()) for each in network.weights]

    def predict_columns(self, x: tf.Tensor) -> tf.Tensor:
        @tf.custom_gradient
        def with_slope(x: tf.Tensor) -> tuple[tf.Tensor, Callable[[tf.Tensor], tf.Tensor]]:
            value, gradient = self._graphs.with_gradient(self._weights, x)
            return value, lambda upstream: upstream * gradient

        return with_slope(x) if self._is_differentiable else self._graphs.value(self._weights, x)

    def at(self, points: np.ndarray) -> np.ndarray:
        return np.asarray(self.predict_columns(tf.constant(points.T, self.variable_dtype)), np.float64)


def traced(networks: Sequence[Network], *, is_differentiable: bool) -> list[Any]:
    graphs: dict[str, _Graphs] = {}
    found = []
    for network in networks:
        architecture = repr([each.shape for each in network.weights])  # the layers of a user's model differ in name
        graphs[architecture] = graphs.get(architecture) or _Graphs(network)
        found.append(TracedNetwork(network, graphs[architecture], is_differentiable=is_differentiable))
    return found

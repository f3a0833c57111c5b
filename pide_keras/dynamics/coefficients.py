"""A problem's coefficients in the simulator's layout: t is [batch] and x is [dim, batch]."""

from collections.abc import Callable

import numpy as np
import tensorflow as tf

from pide_keras.dynamics.clocks import as_clock, coefficient
from pide_keras.dynamics.faces import Faces
from pide_keras.equation.problem import Problem


class Dynamics:
    """The volatility is [dim, batch] if diagonal and [dim, m, batch] otherwise. An absent term is None."""

    def __init__(self, problem: Problem) -> None:
        process = problem.process
        self.problem = problem
        self.dim = process.dim
        self.dtype = tf.as_dtype(problem.dtype)
        self.drift = coefficient(process.drift, self.dim, self.dtype)
        self.volatility = coefficient(process.volatility, self.dim, self.dtype)
        self.clocks = [
            as_clock(jumps, self.dim, self.dtype)
            for jumps in process.jumps
            if callable(jumps.intensity) or np.any(jumps.intensity)
        ]
        self.discount = self._unless_zero(problem.discount)
        self.source = self._unless_zero(problem.source)
        self.faces = None if problem.domain is None else Faces(problem.domain, self.dtype)
        self.boundary = self._scalar(0.0 if problem.domain is None else problem.boundary)

    def _scalar(self, value: object) -> Callable[..., tf.Tensor]:
        row = coefficient(value, 1, self.dtype)
        return lambda t, x: row(t, x)[0]

    def _unless_zero(self, value: object) -> Callable[..., tf.Tensor] | None:
        return self._scalar(value) if callable(value) or value else None

    def terminal(self, x: tf.Tensor) -> tf.Tensor:
        return tf.reshape(tf.cast(self.problem.terminal(tf.transpose(x)), self.dtype), [x.shape[1]])


def apply_volatility(volatility: tf.Tensor, increment: tf.Tensor) -> tf.Tensor:
    """σ dW as [dim, batch]."""
    if volatility.shape.rank == 2:
        return volatility * increment
    if volatility.shape[1] > 16:
        return tf.reduce_sum(volatility * increment, axis=1)
    increments = tf.unstack(tf.broadcast_to(increment, volatility.shape[1:]))
    return sum(column * each for column, each in zip(tf.unstack(volatility, axis=1), increments, strict=True))

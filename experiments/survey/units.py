"""The same problem in another unit of money."""

from dataclasses import replace
from typing import Any

import numpy as np
import tensorflow as tf

import pide_keras as pk


def in_unit(problem: pk.Problem, unit: float) -> pk.Problem:
    """All states and payments are multiplied by the `unit`, and so u is. Actions and the jumps' laws stay.

    It takes boxes without whole-number coordinates, finitely many jumps and no events.
    """

    def amount(function: Any, factor: float = unit) -> Any:
        if not callable(function):
            return function if function is None else factor * np.asarray(function)
        return lambda t, x, *further: factor * function(t, x / unit, *further)

    def box(shape: Any) -> Any:
        return shape and pk.Box(unit * shape.lower, unit * shape.upper)

    def added(t: tf.Tensor, x: tf.Tensor, z: tf.Tensor, *action: tf.Tensor) -> tf.Tensor:
        return z + tf.zeros_like(x)

    process, f, stopping, reflection = problem.process, problem.nonlinearity, problem.stopping, problem.reflection
    jumps = [
        replace(each, intensity=amount(each.intensity, 1), effect=amount(each.effect or added))
        for each in process.jumps
    ]
    return replace(
        problem,
        process=replace(process, drift=amount(process.drift), volatility=amount(process.volatility), jumps=jumps),
        terminal=lambda x: unit * problem.terminal(x / unit),
        region=box(problem.region),
        domain=box(problem.domain),
        boundary=amount(problem.boundary),
        discount=amount(problem.discount, 1),
        source=amount(problem.source),
        nonlinearity=f and (lambda t, x, u, grad: unit * f(t, x / unit, u / unit, grad)),
        stopping=stopping and replace(stopping, reward=amount(stopping.reward)),
        reflection=reflection and pk.Reflection(box(reflection.walls), amount(reflection.reward, 1)),
    )

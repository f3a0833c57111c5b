"""Turn a problem with a control into the linear problem of one policy."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import tensorflow as tf

from pide_keras.equation.problem import Problem


def under_policy(problem: Problem, policy: Callable[[tf.Tensor], tf.Tensor]) -> Problem:
    """`policy` maps [batch, dim] states to [batch, m] actions."""

    def closed(function: Any) -> Any:
        return (lambda t, x, *sizes: function(t, x, *sizes, policy(x))) if callable(function) else function

    process = problem.process
    jumps = [replace(each, intensity=closed(each.intensity), effect=closed(each.effect)) for each in process.jumps]
    process = replace(process, drift=closed(process.drift), volatility=closed(process.volatility), jumps=jumps)
    return replace(
        problem, process=process, discount=closed(problem.discount), source=closed(problem.source), control=None
    )

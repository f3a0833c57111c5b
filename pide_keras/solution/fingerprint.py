"""Tell problems apart without storing their code."""

import hashlib
from collections.abc import Iterable
from functools import partial
from typing import Any

import numpy as np
import tensorflow as tf

from pide_keras import kernels
from pide_keras.equation.feedback import Feedback, under_policy
from pide_keras.equation.problem import Problem
from pide_keras.equation.process import Jumps, size_components
from pide_keras.equation.sampling import spread_points
from pide_keras.equation.sets import Box, describe

# Stored checkpoints hold these digests, so what goes into them must never change within a format version.
POINTS = 512


def fingerprint(problem: Problem) -> dict[str, Any]:
    """For each part of the problem, a digest of its values in the region and of the numbers that it is made of.

    The numbers tell apart two functions that differ only far from the region, such as two high retentions.
    """
    features: dict[str, Any] = {}
    if problem.control is not None:
        features["control"] = describe(problem.control.actions) | {"goal": problem.control.goal}
        actions = problem.control.actions
        problem = under_policy(problem, Feedback(partial(_some_policy, actions), actions.dim))
    process, rng = problem.process, np.random.default_rng(0)

    def tensor(values: Any) -> tf.Tensor:
        return tf.cast(values, problem.dtype)

    t = tensor(problem.horizon * rng.uniform(0, 0.999, POINTS))
    x = tensor(spread_points(problem.region, POINTS, rng))
    u, grad = tensor(rng.normal(size=POINTS)), tensor(rng.normal(size=x.shape))
    jumps = []
    for index, each in enumerate(process.jumps):
        law = stated_law(each)
        z = tf.reshape(tensor(law.sample(POINTS, seed=(0, index))), [POINTS, -1])
        z = tf.broadcast_to(z, [POINTS, process.dim if each.per_coordinate else size_components(each)])
        jumps += [z, each.per_coordinate, *_content(each.intensity, t, x), *_content(each.effect, t, x, z)]
        jumps.append(_real_numbers(_parameters(law)))
    parts = {
        "drift": _content(process.drift, t, x),
        "volatility": _content(process.volatility, t, x),
        "jumps": jumps,
        "terminal": _content(problem.terminal, x),
        "boundary": _content(problem.domain and problem.boundary, t, x),
        "discount": _content(problem.discount, t, x),
        "source": _content(problem.source, t, x),
        "nonlinearity": _content(problem.nonlinearity, t, x, u, grad),
        "guard": _content(problem.guard, t, x, u, grad),
    }
    if problem.stopping is not None:
        features["stopping"] = [problem.stopping.times, digest(_content(problem.stopping.reward, t, x))]
    if problem.reflection is not None:
        features["reflection"] = [describe(problem.reflection.walls), digest(_content(problem.reflection.reward, t, x))]
    return (
        features
        | {name: digest(values) for name, values in parts.items()}
        | {
            "horizon": problem.horizon,
            "region": describe(problem.region),
            "domain": problem.domain and describe(problem.domain),
            "dtype": problem.dtype,
            "breaks": list(problem.breaks),
        }
    )


def _some_policy(actions: Box, x: tf.Tensor) -> tf.Tensor:
    """Actions from all over their box, whatever the states are."""
    return tf.constant(spread_points(actions, x.shape[0], np.random.default_rng(0)), x.dtype)


def stated_law(jumps: Jumps) -> Any:
    """Digests come from a TFP law's own sampler, even where the solver has a quicker one."""
    return jumps.size if hasattr(jumps.size, "event_shape") else jumps.law


def digest(tensors: Iterable[Any]) -> str:
    return hashlib.sha256(b"".join(np.nan_to_num(tensor).tobytes() for tensor in tensors)).hexdigest()[:16]


def _content(function: Any, *arguments: tf.Tensor) -> list[Any]:
    if not callable(function):
        return [] if function is None else [np.asarray(function, np.float64)]
    graph = kernels.trace(function, *arguments).graph
    constants = [tf.get_static_value(op.outputs[0]) for op in graph.get_operations() if op.type == "Const"]
    return [function(*arguments), _real_numbers([*constants, *graph.variables, *graph.external_captures])]


def _real_numbers(tensors: Iterable[Any]) -> np.ndarray:
    """Their distinct values in order, which do not depend on how a version of TensorFlow lays out its graph."""
    real = [np.ravel(each) for each in tensors if tf.as_dtype(each.dtype).is_floating]
    return np.unique(np.concatenate([np.zeros(0), *real]))


def _parameters(law: Any) -> list[Any]:
    """Those of a law and of the laws in it. A rare component of a mixture may not show in the draws."""
    found = []
    for value in tf.nest.flatten(dict(law.parameters)):
        if hasattr(value, "parameters"):
            found += _parameters(value)
        elif isinstance(value, float | np.ndarray | np.floating | tf.Tensor | tf.Variable):
            found.append(np.asarray(value))
    return found

"""Tell problems apart without storing their code."""

import hashlib
from typing import Any

import numpy as np
import tensorflow as tf

from pide_keras.analysis.pilot import run_pilot
from pide_keras.dynamics.coefficients import Dynamics
from pide_keras.equation.problem import Problem
from pide_keras.equation.sets import describe


def fingerprint(problem: Problem) -> dict[str, Any]:
    """For each part of the problem, a digest of its values where paths go, and far beyond."""
    dynamics = Dynamics(problem)
    pilot = run_pilot(dynamics)
    t, x = pilot.times, pilot.states
    rng = np.random.default_rng(0)

    def scattered(like: tf.Tensor) -> tf.Tensor:
        return tf.constant(rng.normal(size=like.shape) * 10 ** rng.uniform(-3, 2, like.shape), like.dtype)

    far = x + scattered(x)
    parts = {
        "paths": [x],
        "drift": [dynamics.drift(t, x)],
        "volatility": [dynamics.volatility(t, x)],
        "jumps": [
            value
            for clock, z in zip(dynamics.clocks, pilot.sizes, strict=True)
            for value in (clock.intensity(t, x), z, clock.effect(t, x, z))
        ],
        "terminal": [dynamics.terminal(x), dynamics.terminal(far)],
        "boundary": [dynamics.boundary(t, far)],
        "discount": [dynamics.discount(t, x)] if dynamics.discount else [],
        "source": [dynamics.source(t, x)] if dynamics.source else [],
    }
    arguments = t, tf.transpose(x), scattered(t), tf.transpose(scattered(x))
    for name in ("nonlinearity", "guard"):
        parts[name] = [getattr(problem, name)(*arguments)] if getattr(problem, name) else []
    return {name: _digest(values) for name, values in parts.items()} | {
        "horizon": problem.horizon,
        "region": describe(problem.region),
        "domain": problem.domain and describe(problem.domain),
    }


def _digest(tensors: list[tf.Tensor]) -> str:
    return hashlib.sha256(b"".join(np.nan_to_num(tensor).tobytes() for tensor in tensors)).hexdigest()[:16]

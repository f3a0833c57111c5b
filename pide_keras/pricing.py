"""Plain Monte Carlo for linear problems, one starting point at a time."""

from typing import Any, NamedTuple

import numpy as np
import tensorflow as tf

from pide_keras import arguments, kernels
from pide_keras.equation.problem import Problem
from pide_keras.labels.payoff import payoff
from pide_keras.labels.shared import can_share_paths, shared_payoffs
from pide_keras.labels.step import Step, repeat
from pide_keras.labels.stream import Audit, LabelStream
from pide_keras.paths.choice import MAX_STEPS, SCHEMES, choose_scheme
from pide_keras.paths.noise import Noise
from pide_keras.paths.scheme import Scheme
from pide_keras.paths.structure import Structure

MAX_PATHS = 10**12
_BLOCK_ENTRIES = 2**18


class Estimate(NamedTuple):
    """[batch] values and their standard errors, which leave out the scheme's bias."""

    value: np.ndarray
    standard_error: np.ndarray


def monte_carlo(
    problem: Problem,
    x: Any,
    *,
    paths: int = 100_000,
    t: float = 0.0,
    seed: int = 0,
    scheme: str = "bridge",
    scheme_steps: int | None = None,
    share_paths: bool = False,
) -> Estimate:
    """u(t, x) of a linear problem at the rows of x, from `paths` paths each, in bounded memory.

    Args:
        scheme: "bridge", which misses no exits, or the paper's "euler".
        scheme_steps: the scheme's steps over the whole horizon.
        share_paths: let one set of paths serve all points. That needs constant coefficients and a constant
            boundary value, and makes the errors at different points dependent.
    """
    if problem.nonlinearity is not None:
        raise ValueError("monte_carlo prices linear problems only; this one has a nonlinearity. Use solve.")
    x, paths = arguments.points(x, problem.process.dim), arguments.integer("paths", paths, 2, MAX_PATHS)
    if not 0 <= arguments.real("t", t) < problem.horizon:
        raise ValueError(f"t = {t:g} is outside [0, {problem.horizon:g}), the times before the horizon.")
    if not len(x):
        return Estimate(np.zeros(0), np.zeros(0))
    if scheme_steps is not None:
        arguments.integer("scheme_steps", scheme_steps, 1, MAX_STEPS)
    simulator = choose_scheme(Structure(problem, starts=x), arguments.choice("scheme", scheme, SCHEMES), scheme_steps)
    if share_paths and not can_share_paths(simulator.structure):
        raise ValueError(
            "share_paths needs constant coefficients and boundary value, no source, and no discount unless "
            "the boundary value is zero."
        )
    step = Step(0, float(t), problem.horizon)
    sums = kernels.with_xla_fallback(lambda xla: _moments(simulator, x, step, paths, seed, share_paths, xla))
    mean, square = sums / paths
    return Estimate(mean, np.sqrt(np.maximum(square - mean**2, 0) / (paths - 1)))


def _moments(scheme: Scheme, x: np.ndarray, step: Step, paths: int, seed: int, shared: bool, xla: bool) -> np.ndarray:
    """The sums of the labels and of their squares, [2, points]."""
    dynamics = scheme.dynamics
    most = min(2**16, _BLOCK_ENTRIES // dynamics.dim if not shared else max(2**23 // x.size, 16))
    blocks = -(-paths // most)
    size = -(-paths // blocks)
    points, start, end = (tf.constant(value, dynamics.dtype) for value in (x, step.start, step.end))

    def simulate(block: tf.Tensor, seed: tf.Tensor) -> tf.Tensor:
        noise = Noise(seed, size, dynamics.dtype, xla)
        if shared:
            y = shared_payoffs(scheme, tf.transpose(points), start, noise)
        else:
            states = repeat(points[block // blocks % len(x), :, None], size)
            ends = scheme.advance(scheme.start(start, states), start, end, noise)
            y = payoff(dynamics, ends, dynamics.terminal(ends.state))[None]
        return noise.fuse(add_up)(y, tf.range(size, dtype=tf.int64) < paths - block % blocks * size)

    def add_up(y: tf.Tensor, counted: tf.Tensor) -> tf.Tensor:
        y = tf.where(counted, tf.cast(y, tf.float64), 0)
        return tf.stack([tf.reduce_sum(y, axis=1), tf.reduce_sum(y * y, axis=1)])

    stream, audit = LabelStream(simulate, arguments.seed_value(seed)).open(step), Audit(step, semilinear=False)
    sums = np.zeros((2, len(x)))
    for columns in [slice(None)] if shared else (slice(n, n + 1) for n in range(len(x))):
        for _ in range(blocks):
            sums[:, columns] += np.asarray(next(stream))
            audit.add(sums[:, columns])
    return sums

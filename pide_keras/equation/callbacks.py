"""Try the user's functions before anything is trained."""

from collections.abc import Callable
from typing import Any

import numpy as np
import tensorflow as tf

from pide_keras.equation.process import size_components
from pide_keras.equation.sampling import spread_points
from pide_keras.kernels import trace

_BATCH = 1_021  # above every allowed dimension, so that swapped axes cannot pass


def try_callbacks(problem: Any) -> None:
    """`problem` is a `Problem` under construction, which is why this file does not import that class."""
    process, dim, dtype = problem.process, problem.process.dim, problem.dtype
    rng = np.random.default_rng(0)
    x = tf.constant(spread_points(problem.region, _BATCH, rng), dtype)
    t = tf.constant(rng.permutation(np.linspace(0, problem.horizon, _BATCH, endpoint=False)), dtype)
    state = {"t": t, "x": x}

    u = _try("terminal", problem.terminal, {"x": x}, [])
    if callable(process.drift):
        _try("drift", process.drift, state, [dim])
    if callable(process.volatility):
        _try("volatility", process.volatility, state, [dim], matrix=True)
    for name in ("discount", "source"):
        if callable(getattr(problem, name)):
            _try(name, getattr(problem, name), state, [])
    if problem.domain is not None and callable(problem.boundary):
        _try("boundary", problem.boundary, state, [], finite=False)
    for index, jumps in enumerate(process.jumps):
        name = f"jumps[{index}]"
        if callable(jumps.intensity):
            rates = _try(f"{name}.intensity", jumps.intensity, state, [dim] * jumps.per_coordinate)
            if (rates < 0).any():
                raise ValueError(
                    f"{name}.intensity is negative ({rates.min():g}) in the region; "
                    "return a rate of zero or more, for example with tf.maximum(rate, 0.0)."
                )
        z = tf.reshape(tf.cast(jumps.size.sample(_BATCH, seed=(0, index)), dtype), [_BATCH, -1])
        if not np.isfinite(z).all():
            raise ValueError(f"{name}.size draws NaN or infinite values; check the law's parameters.")
        if jumps.effect is not None:
            z = tf.broadcast_to(z, [_BATCH, dim if jumps.per_coordinate else size_components(jumps)])
            _try(f"{name}.effect", jumps.effect, state | {"z": z}, [dim])
    arguments = state | {"u": tf.constant(u, dtype), "grad": tf.ones_like(x)}
    if problem.guard is not None:
        _try("guard", problem.guard, arguments, [dim], finite=False)
    if problem.nonlinearity is not None:
        _try("nonlinearity", problem.nonlinearity, arguments, [], finite=False)


def _try(
    name: str,
    function: Callable[..., Any],
    arguments: dict[str, tf.Tensor],
    columns: list[int],
    *,
    matrix: bool = False,
    finite: bool = True,
) -> np.ndarray:
    wanted = f"[{', '.join(['batch', *map(str, columns)])}]"
    if matrix:
        wanted += f" or {wanted[:-1]}, m]"
    contract = f"({', '.join(arguments)}) -> {wanted}"
    if not callable(function):
        raise ValueError(f"{name} must be a function {contract}, got {function!r:.80}.")
    try:
        value = np.asarray(function(*arguments.values()), dtype=np.float64)
        trace(function, *arguments.values())
    except Exception as error:
        raise ValueError(
            f"{name} must be a function {contract} of {arguments['x'].dtype.name} tensors, written with "
            f"TensorFlow operations (tf.where for a branch). Calling it raised {type(error).__name__}: {error}"
        ) from error
    shape = value.shape[:2] if matrix and value.ndim == 3 else value.shape
    if list(shape) != [_BATCH, *columns]:
        got = ", ".join("batch" if size == _BATCH else str(size) for size in value.shape)
        fix = "Join columns with tf.stack([...], axis=1)." if columns else "Take a column with x[:, 0]."
        raise ValueError(f"{name} must return shape {wanted}, but returned [{got}]. {fix}")
    if finite and not np.isfinite(value).all():
        where = np.asarray(arguments["x"])[np.argwhere(~np.isfinite(value))[0, 0]]
        raise ValueError(f"{name} returned NaN or an infinity at x = {where}; it must be finite in the region.")
    return value

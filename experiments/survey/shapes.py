"""Random positive functions of time: constants, seasons, short events, yearly tables and trends."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
import tensorflow as tf
from scipy import integrate


@dataclass(frozen=True)
class Shape:
    """One function, written once for the solver and once for the reference."""

    text: str
    tensor: Callable[[tf.Tensor], tf.Tensor]
    number: Callable[[float], float]
    breaks: tuple[float, ...] = ()  # for closed forms alone; a solver has to find them

    def integral(self, horizon: float, power: int = 1) -> float:
        pieces = pairwise([0.0, *self.breaks, horizon])
        return sum(integrate.quad(lambda t: self.number(t) ** power, *piece, limit=500)[0] for piece in pieces)


def log_uniform(rng: np.random.Generator, low: float, high: float) -> float:
    """Rounded to three digits, so that a problem's description states it exactly."""
    return float(f"{np.exp(rng.uniform(np.log(low), np.log(high))):.3g}")


def uniform(rng: np.random.Generator, low: float, high: float) -> float:
    return float(f"{rng.uniform(low, high):.3g}")


def constant(rng: np.random.Generator, horizon: float) -> Shape:
    return Shape("constant", tf.ones_like, lambda t: 1.0)


def season(rng: np.random.Generator, horizon: float) -> Shape:
    depth, phase = uniform(rng, 0.1, 0.9), uniform(rng, 0, 6.28)
    return Shape(
        f"1 + {depth} cos(2πt + {phase})",
        lambda t: 1 + depth * tf.cos(2 * np.pi * t + phase),
        lambda t: 1 + depth * np.cos(2 * np.pi * t + phase),
    )


def event(rng: np.random.Generator, horizon: float) -> Shape:
    start, height = uniform(rng, 0.05 * horizon, 0.9 * horizon), log_uniform(rng, 2, 8)
    end = start + log_uniform(rng, 0.002 * horizon, 0.05 * horizon)
    return Shape(
        f"{height} times as much from {start} to {end:.6g}",
        lambda t: tf.where((t > start) & (t < end), height, 1.0),
        lambda t: height if start < t < end else 1.0,
        (start, end),
    )


def table(rng: np.random.Generator, horizon: float) -> Shape:
    period = 1.0 if horizon > 2 else 0.25
    values = rng.uniform(0.5, 1.5, int(np.ceil(horizon / period))).round(2)
    return Shape(
        f"a table of {len(values)} entries",
        lambda t: tf.gather(values.astype(np.float32), tf.cast(t / period, tf.int32)),
        lambda t: values[min(int(t / period), len(values) - 1)],
        tuple(period * np.arange(1, len(values))),
    )


def trend(rng: np.random.Generator, horizon: float) -> Shape:
    rate = uniform(rng, -1 / horizon, 1 / horizon)
    return Shape(f"exp({rate} t)", lambda t: tf.exp(rate * t), lambda t: np.exp(rate * t))


def random_shape(rng: np.random.Generator, horizon: float) -> Shape:
    return pick(rng, [constant, season, event, table, trend])(rng, horizon)


def pick(rng: np.random.Generator, options: list[Any]) -> Any:
    return options[rng.integers(len(options))]

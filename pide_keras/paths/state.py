"""A batch of paths at one moment."""

from collections.abc import Callable
from typing import NamedTuple

import tensorflow as tf

from pide_keras import kernels
from pide_keras.dynamics.coefficients import Dynamics


class Drivers(NamedTuple):
    """Running totals of the noise, from which control variates are built."""

    elapsed: tf.Tensor  # [batch]
    brownian: tf.Tensor  # [motions, batch]
    sizes: tuple[tf.Tensor, ...]  # for each clock, [components, batch]
    hazards: tuple[tf.Tensor, ...]  # for each clock, the integrated intensity, [count, batch]


class Paths(NamedTuple):
    """The batch is the last axis of every field. A field that is not in use is ()."""

    time: tf.Tensor  # stopped at the exit
    state: tf.Tensor  # [dim, batch], stopped where the path landed outside
    alive: tf.Tensor
    interest: tf.Tensor  # ∫ r dt
    income: tf.Tensor  # the discounted ∫ c dt
    push: tf.Tensor = ()  # [dim, batch], added to the drift
    lowest: tf.Tensor = ()  # [faces, batch], the least distance so far; such paths are never stopped
    drivers: Drivers | tuple[()] = ()


def in_use(field: object) -> bool:
    return not (isinstance(field, tuple) and not field)


def choose(condition: tf.Tensor, chosen: Paths, otherwise: Paths) -> Paths:
    return tf.nest.map_structure(lambda a, b: a if a is b else tf.where(condition, a, b), chosen, otherwise)


def travel(dynamics: Dynamics, paths: Paths, step: tf.Tensor, end: tf.Tensor, *, trapezoid: bool) -> Paths:
    """Move to `end` in time `step`, integrating r and c by the trapezoid rule or a left Riemann sum."""

    def average(function: Callable[..., tf.Tensor]) -> tf.Tensor:
        first = function(paths.time, paths.state)
        return (first + function(paths.time + step, end)) / 2 if trapezoid else first

    interest, income = paths.interest, paths.income
    if dynamics.discount is not None:
        interest += step * average(dynamics.discount)
    if dynamics.source is not None:
        weight = step * kernels.exp(-paths.interest)
        if trapezoid and dynamics.discount is not None:
            decay = interest - paths.interest
            weight *= tf.where(tf.abs(decay) > 1e-6, -tf.math.expm1(-decay) / decay, 1)
        income += weight * average(dynamics.source)
    return paths._replace(time=paths.time + step, state=end, interest=interest, income=income)


def record_diffusion(paths: Paths, step: tf.Tensor, increment: tf.Tensor) -> Paths:
    if not paths.drivers:
        return paths
    drivers = paths.drivers
    return paths._replace(
        drivers=drivers._replace(elapsed=drivers.elapsed + step, brownian=drivers.brownian + increment)
    )


def record_jumps(paths: Paths, **increments: list[tf.Tensor]) -> Paths:
    """Add to the `sizes` or `hazards` of every clock."""
    if not paths.drivers:
        return paths
    totals = {
        name: tuple(old + new for old, new in zip(getattr(paths.drivers, name), values, strict=True))
        for name, values in increments.items()
    }
    return paths._replace(drivers=paths.drivers._replace(**totals))  # type: ignore[arg-type]

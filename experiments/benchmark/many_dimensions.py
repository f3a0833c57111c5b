"""Problems in many dimensions whose solutions are not quadratic."""

from collections.abc import Callable
from functools import partial

import numpy as np
import tensorflow as tf

import pide_keras as pk
from experiments.benchmark.outside import Case, hamilton_jacobi_bellman, tfd
from experiments.references import many_dimensions as known
from experiments.references.outside import Market, MertonJumps

POINTS = 200


def max_call(dim: int) -> Case:
    market = Market(1.0, 0.05, 0.2, 0.5, MertonJumps(-0.1, 0.15))
    jumps = pk.Jumps(0.5, tfd.Normal(*market.jumps), per_coordinate=True)
    problem = pk.Problem(
        pk.JumpDiffusion(dim, market.growth - 0.2**2 / 2, 0.2, [jumps]),
        1.0,
        lambda y: tf.nn.relu(tf.exp(tf.reduce_max(y, axis=1)) - 100),
        pk.Box([np.log(80)] * dim, [np.log(120)] * dim),
        discount=0.05,
    )
    spots = np.random.default_rng(0).uniform(80, 120, (POINTS, dim))
    return Case(problem, np.log(spots), known.max_call(market, spots, 100), 2e-3)


def several_targets(dim: int) -> Case:
    rng = np.random.default_rng(0)
    centres, x = rng.normal(0, 1.5, (4, dim)), rng.uniform(-2, 2, (POINTS, dim))
    problem = pk.Problem(
        pk.JumpDiffusion(dim, volatility=1.0),
        1.0,
        lambda x: -tf.reduce_logsumexp(-tf.reduce_sum((x[:, None] - centres) ** 2, axis=2) / 2, axis=1),
        pk.Box([-2] * dim, [2] * dim),
        nonlinearity=lambda t, x, u, grad: -tf.reduce_sum(grad**2, axis=1) / 2,
    )
    values, gradient = known.several_targets(centres, x)
    return Case(problem, x, values, 2e-3, gradient)


def default_risk(dim: int, volatility: float = 0.15) -> Case:
    """The equation of Neufeld, Schmocker and Wu (arXiv:2405.05192), in the logarithms of the assets."""

    def loss(t: tf.Tensor, y: tf.Tensor, u: tf.Tensor, grad: tf.Tensor) -> tf.Tensor:
        return -tf.clip_by_value(0.2 - 0.18 * (u - 25) / 25, 0.02, 0.2) * u / 3 - 0.02 * u

    start = np.full(dim, np.log(30))
    problem = pk.Problem(
        pk.JumpDiffusion(dim, 0.0, volatility, [pk.Jumps(0.2, tfd.Normal([-0.05] * dim, 0.1))]),
        1 / 3,
        lambda y: tf.exp(tf.reduce_min(y, axis=1)),
        pk.Box(start, start),
        nonlinearity=loss,
    )
    return Case(problem, start[None], np.array([known.default_risk(dim, volatility)]), 2e-3)


CASES: dict[str, Callable[[], Case]] = {
    **{f"max-call, d={dim}": partial(max_call, dim) for dim in (10, 50)},
    **{f"default risk, d={dim}": partial(default_risk, dim) for dim in (10, 100, 1000)},
    "several targets, d=20": partial(several_targets, 20),
    "HJB, d=100, λ=50": partial(hamilton_jacobi_bellman, 50.0, 1e-2),
}

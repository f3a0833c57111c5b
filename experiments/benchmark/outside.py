"""Problems from outside the paper, stated as a user would, with values that are known independently."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import tensorflow as tf
import tensorflow_probability as tfp
from scipy import special

import pide_keras as pk
from experiments.references import outside as known
from experiments.references import regulator as regulator_closed_form
from experiments.studies import regulator

tfd = tfp.distributions


class Case(NamedTuple):
    problem: pk.Problem
    points: np.ndarray
    truth: np.ndarray
    tolerance: float  # on the largest error, as a share of the largest value
    gradient: np.ndarray | None = None

    def mean_error(self, solution: pk.Solution) -> float:
        """As a share of the mean of |u|, which is what `Fast(tolerance=)` asks for."""
        return float(np.abs(solution(self.points) - self.truth).mean() / np.abs(self.truth).mean())

    def gradient_error(self, solution: pk.Solution) -> float:
        assert self.gradient is not None
        return float(np.linalg.norm(solution.gradient(self.points) - self.gradient) / np.linalg.norm(self.gradient))

    def error(self, solution: pk.Solution) -> float:
        return float(np.abs(solution(self.points) - self.truth).max() / np.abs(self.truth).max())


def _option(market: known.Market, log_jump: Any, payoff: Callable[..., tf.Tensor], **sets: Any) -> pk.Problem:
    jumps = pk.Jumps(market.intensity, log_jump, effect=lambda t, s, z: s * (tf.exp(z) - 1))
    stock = pk.JumpDiffusion(1, lambda t, s: market.growth * s, lambda t, s: market.volatility * s, [jumps])
    return pk.Problem(stock, market.horizon, payoff, pk.Box([80.0], [120.0]), discount=market.rate, **sets)


def _double_exponential(jumps: known.KouJumps) -> Any:
    down = tfd.TransformedDistribution(tfd.Exponential(jumps.down_rate), tfp.bijectors.Scale(-1.0))
    return tfd.Mixture(tfd.Categorical(probs=[jumps.up, 1 - jumps.up]), [tfd.Exponential(jumps.up_rate), down])


def _call(s: tf.Tensor) -> tf.Tensor:
    return tf.nn.relu(s[:, 0] - 100)


_SPOTS = np.linspace(80, 120, 81)


def merton_put(volatility: float = 0.15, intensity: float = 0.1, mean_jump: float = -0.9) -> Case:
    market = known.Market(0.25, 0.05, volatility, intensity, known.MertonJumps(mean_jump, 0.45))
    problem = _option(market, tfd.Normal(*market.jumps), lambda s: tf.nn.relu(100 - s[:, 0]))
    return Case(problem, _SPOTS[:, None], known.call(market, _SPOTS, 100) - _SPOTS + 100 * market.bond, 1e-3)


def kou_call() -> Case:
    jumps = known.KouJumps(0.3445, 3.0465, 3.0775)
    market = known.Market(0.25, 0.05, 0.15, 0.1, jumps)
    return Case(
        _option(market, _double_exponential(jumps), _call), _SPOTS[:, None], known.call(market, _SPOTS, 100), 1e-3
    )


def kou_barrier() -> Case:
    jumps = known.KouJumps(0.3, 50.0, 25.0)
    market = known.Market(1.0, 0.05, 0.2, 3.0, jumps)
    problem = _option(market, _double_exponential(jumps), _call, domain=pk.Box([-np.inf], [120.0]), boundary=0.0)
    return Case(problem, _SPOTS[:, None], known.up_and_out_call(market, _SPOTS, 100, 120), 1e-3)


def cramer_lundberg() -> Case:
    surplus = pk.JumpDiffusion(1, 1.1, jumps=[pk.Jumps(1.0, tfd.Exponential(1.0), lambda t, x, z: -z)])
    sets = pk.Box([0.5], [10.0]), pk.Box([0.0], [np.inf])
    problem = pk.Problem(surplus, 10.0, lambda x: tf.zeros_like(x[:, 0]), *sets, boundary=1.0)
    capital = np.linspace(0.5, 10, 96)
    return Case(problem, capital[:, None], known.finite_time_ruin(capital, premium=1.1, horizon=10.0), 1e-3)


def _at_origin(horizon: float, terminal: Callable[..., tf.Tensor], f: Any, truth: float, tolerance: float) -> Case:
    origin = np.zeros(100)
    problem = pk.Problem(
        pk.JumpDiffusion(100, volatility=2**0.5),
        horizon,
        lambda x: terminal(tf.reduce_sum(x**2, axis=1)),
        pk.Box(origin, origin),
        nonlinearity=f,
    )
    return Case(problem, origin[None], np.array([truth]), tolerance)


def hamilton_jacobi_bellman(strength: float, tolerance: float) -> Case:
    return _at_origin(
        1.0,
        lambda square: tf.math.log((1 + square) / 2),
        lambda t, x, u, grad: -strength * tf.reduce_sum(grad**2, axis=1),
        known.hamilton_jacobi_bellman(strength, dim=100, horizon=1.0),
        tolerance,
    )


def allen_cahn() -> Case:
    truth = known.allen_cahn(dim=100, horizon=0.3)
    return _at_origin(0.3, lambda square: 1 / (2 + 0.4 * square), lambda t, x, u, grad: u - u**3, truth, 5e-4)


def wide_regulator(dim: int) -> Case:
    model, x = regulator.Parameters(dim=dim), np.random.default_rng(0).uniform(-2, 2, (10_000, dim))
    return Case(regulator.problem(model), x, regulator_closed_form.value(model, 0.0, x), 1e-2)


def basket(dim: int) -> Case:
    """A call on the geometric mean of stocks with correlation 1/2. That mean is itself lognormal."""
    covariance = 0.02 * (1 + np.eye(dim))
    loadings = np.linalg.cholesky(covariance).astype(np.float32)
    problem = pk.Problem(
        pk.JumpDiffusion(dim, volatility=lambda t, s: s[:, :, None] * loadings),
        1.0,
        lambda s: _call(tf.exp(tf.reduce_mean(tf.math.log(s), axis=1, keepdims=True))),
        pk.Box([80.0] * dim, [120.0] * dim),
    )
    x, variance = np.random.default_rng(0).uniform(80, 120, (500, dim)), covariance.mean()
    forward = np.exp(np.log(x).mean(axis=1) - 0.02 + variance / 2)
    score = (np.log(forward / 100) + variance / 2) / variance**0.5
    return Case(problem, x, forward * special.ndtr(score) - 100 * special.ndtr(score - variance**0.5), 3e-3)


def thin_layer() -> Case:
    """Two surpluses with drift 1 and volatility 0.2, ruined with the first of them, up to the boundary itself."""
    sets = pk.Box([0, 0], [2, 2]), pk.Box([0, 0], [np.inf, np.inf])
    problem = pk.Problem(pk.JumpDiffusion(2, 1.0, 0.2), 1.0, lambda x: tf.zeros_like(x[:, 0]), *sets, boundary=1.0)
    x = 2 * np.random.default_rng(0).random((2_000, 2)) ** 2
    ruined = special.ndtr(-5 * (x + 1)) + np.exp(-50 * x) * special.ndtr(5 * (1 - x))
    return Case(problem, x, 1 - np.prod(1 - ruined, axis=1), 1e-2)


CASES: dict[str, Callable[[], Case]] = {
    "Merton put": merton_put,
    "Kou call": kou_call,
    "Kou up-and-out call": kou_barrier,
    "Cramér-Lundberg ruin": cramer_lundberg,
    "HJB, d=100, λ=1": lambda: hamilton_jacobi_bellman(1.0, 5e-4),
    "HJB, d=100, λ=10": lambda: hamilton_jacobi_bellman(10.0, 2e-3),
    "Allen-Cahn, d=100": allen_cahn,
    "regulator, d=50": lambda: wide_regulator(50),
    "basket, d=5": lambda: basket(5),
    "thin boundary layer": thin_layer,
}

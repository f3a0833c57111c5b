"""The gate's contracts on a market of correlated shares."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import tensorflow as tf
from scipy import stats

import pide_keras as pk
from experiments.benchmark.families import stocks
from experiments.gate.member import Member
from experiments.references import baskets, index

RATE = 0.03
#: All log prices jump together at this rate, by a normal size with this mean and this deviation.
CRASHES = 0.3, -0.2, 0.1


@dataclass(frozen=True)
class Market:
    """Its coordinates are the prices, or their logarithms."""

    covariance: np.ndarray
    in_logs: bool
    crashes: tuple[float, float, float] = (0.0, 0.0, 0.0)

    @property
    def log_drifts(self) -> np.ndarray:
        rate, mean, deviation = self.crashes
        return np.asarray(RATE - self.covariance.diagonal() / 2 - rate * np.expm1(mean + deviation**2 / 2))

    @property
    def process(self) -> pk.JumpDiffusion:
        loadings, (rate, *law) = np.linalg.cholesky(self.covariance), self.crashes
        if not self.in_logs:
            return stocks(RATE, loadings)
        jumps = [pk.Jumps(rate, stats.norm(*law))] if rate else []
        return pk.JumpDiffusion(len(loadings), self.log_drifts, loadings, jumps)

    @property
    def index(self) -> index.Index:
        return index.Index(RATE, self.log_drifts.mean(), self.covariance.mean() ** 0.5, *self.crashes)

    def log_index(self, x: np.ndarray) -> np.ndarray:
        return np.mean(x if self.in_logs else np.log(x), axis=1)

    def level(self, x: tf.Tensor) -> tf.Tensor:
        """Of the index."""
        return tf.exp(tf.reduce_mean(x if self.in_logs else tf.math.log(x), axis=1))

    def problem(self, horizon: float, payoff: Callable[..., tf.Tensor], reach: float, **parts: Any) -> pk.Problem:
        """On the prices within this `reach` of 100."""
        corners = np.outer([100 - reach, 100 + reach], np.ones(len(self.covariance)))
        region = pk.Box(*(np.log(corners) if self.in_logs else corners))
        return pk.Problem(self.process, horizon, payoff, region, discount=RATE, **parts)


def _covariance(dim: int, rng: np.random.Generator) -> np.ndarray:
    volatilities, correlation = rng.uniform(0.15, 0.45, dim), rng.uniform(0.3, 0.6)
    return np.asarray(np.outer(volatilities, volatilities) * (correlation + (1 - correlation) * np.eye(dim)))


def _even_dates(horizon: float, count: int) -> np.ndarray:
    return horizon * np.arange(1, count + 1) / count


def basket(dim: int, sign: int, strike: float, rng: np.random.Generator, shorts: int = 0) -> Member:
    """A call or a put on a weighted sum. So many of the weights are negative."""
    market, weights = Market(_covariance(dim, rng), in_logs=False), rng.uniform(0.5, 1.5, dim)
    weights *= rng.permutation(np.where(np.arange(dim) < shorts, -1, 1)) / weights.sum()
    problem = market.problem(1.0, lambda s: tf.nn.relu(sign * (tf.reduce_sum(s * weights, axis=1) - strike)), 30)

    def truth(x: np.ndarray) -> np.ndarray:
        return baskets.european(lambda s: np.maximum(sign * (s @ weights - strike), 0), x, market.covariance, RATE, 1.0)

    return Member(problem, truth, slope=weights)


def worst_of_put(dim: int, rng: np.random.Generator) -> Member:
    market = Market(_covariance(dim, rng), in_logs=False)
    problem = market.problem(0.5, lambda s: tf.nn.relu(90 - tf.reduce_min(s, axis=1)), 30)
    value = partial(baskets.european, lambda s: np.maximum(90 - s.min(axis=1), 0))
    return Member(problem, lambda x: value(x, market.covariance, RATE, 0.5))


def index_call(dim: int, times: tuple[float, ...], rng: np.random.Generator) -> Member:
    market = Market(_covariance(dim, rng), in_logs=False)

    def truth(time: float, x: np.ndarray) -> np.ndarray:
        return index.call(market.index, market.log_index(x), 105, 1 - time)

    problem = market.problem(1.0, lambda x: tf.nn.relu(market.level(x) - 105), 25)
    return Member(problem, partial(truth, 0.0), {time: partial(truth, time) for time in times})


def knock_out(dim: int, rng: np.random.Generator) -> Member:
    market = Market(_covariance(dim, rng), in_logs=True)
    ending = pk.Event(_even_dates(1.0, 12), ends=lambda t, x: market.level(x) < 70)
    problem = market.problem(1.0, lambda x: tf.nn.relu(100 - market.level(x)), 25, events=[ending])
    return Member(problem, lambda x: index.knock_out_put(market.index, market.log_index(x), 100, 70, 1.0, 12))


def barrier(dim: int, rng: np.random.Generator) -> Member:
    market = Market(_covariance(dim, rng), in_logs=True)
    above = pk.HalfSpaces([[-1 / dim] * dim], [-np.log(78)])
    problem = market.problem(1.0, lambda x: tf.nn.relu(market.level(x) - 95), 20, domain=above, boundary=0.0)
    return Member(problem, lambda x: index.down_and_out_call(market.index, market.log_index(x), 95, 78, 1.0))


def _put_with_a_right(market: Market, dates: np.ndarray | None) -> pk.Problem:
    def payoff(x: tf.Tensor) -> tf.Tensor:
        return tf.nn.relu(100 - market.level(x))

    return market.problem(1.0, payoff, 20, stopping=pk.Stopping(lambda t, x: payoff(x), dates))


def bermudan(dim: int, dates: int, rng: np.random.Generator, *, crashes: bool = False, halfway: bool = False) -> Member:
    """With `halfway`, the middle date is scored too."""
    covariance = _covariance(dim, rng)
    market = Market(covariance, True, CRASHES) if crashes else Market(covariance, in_logs=False)

    def waiting(share_left: float, x: np.ndarray) -> np.ndarray:
        return index.bermudan_put(market.index, market.log_index(x), 100, share_left, round(share_left * dates))

    def at_the_middle(x: np.ndarray) -> np.ndarray:
        return np.maximum(waiting(0.5, x), index.put_payoff(market.log_index(x), 100))

    problem = _put_with_a_right(market, _even_dates(1.0, dates))
    return Member(problem, partial(waiting, 1.0), {0.5: at_the_middle} if halfway else {})


def american(dim: int, rng: np.random.Generator) -> Member:
    market = Market(_covariance(dim, rng), in_logs=True)
    return Member(
        _put_with_a_right(market, None), lambda x: index.american_put(market.index, market.log_index(x), 100, 1.0)
    )


def swing(dim: int, rng: np.random.Generator) -> Member:
    """Puts on the index at six dates. The last coordinate counts the rights that are left."""
    market = Market(_covariance(dim, rng), in_logs=True)
    process = pk.JumpDiffusion(
        dim + 1, np.append(market.log_drifts, 0), np.pad(np.linalg.cholesky(market.covariance), [(0, 1), (0, 0)])
    )
    choice = pk.Event(
        _even_dates(1.0, 6),
        payment=lambda t, x, a: tf.minimum(a[:, 0], x[:, -1]) * tf.nn.relu(100 - market.level(x[:, :-1])),
        effect=lambda t, x, a: -tf.minimum(a, x[:, -1:]) * np.eye(dim + 1)[-1],
        actions=pk.Box(0, 1, [0]),
    )
    region = pk.Box([np.log(85)] * dim + [1], [np.log(115)] * dim + [2], [dim])

    def truth(x: np.ndarray) -> np.ndarray:
        return np.choose(x[:, -1].astype(int), index.swing_put(market.index, market.log_index(x[:, :-1]), 100, 1, 6, 2))

    return Member(pk.Problem(process, 1.0, lambda x: 0.0, region, discount=RATE, events=[choice]), truth)


def autocall(rng: np.random.Generator) -> Member:
    """Over two years, and watched weekly. The last coordinate says whether the worst share has been at 60."""
    covariance = _covariance(3, rng)
    process = stocks([RATE, RATE, RATE, 0], np.pad(np.linalg.cholesky(covariance), [(0, 1), (0, 0)]))

    def worst(x: tf.Tensor) -> tf.Tensor:
        return tf.reduce_min(x[:, :3], axis=1)

    def knocked_in(t: tf.Tensor, x: tf.Tensor) -> tf.Tensor:
        return (tf.cast(worst(x) <= 60, x.dtype) * (1 - x[:, 3]))[:, None] * np.eye(4)[3]

    events = [
        pk.Event(_even_dates(2.0, 104), effect=knocked_in),
        pk.Event(_even_dates(2.0, 8), lambda t, x: tf.where(worst(x) >= 100, 102.0, 2.0), lambda t, x: worst(x) >= 100),
    ]
    region = pk.Box([80, 80, 80, 0], [110, 110, 110, 0], [3])
    problem = pk.Problem(process, 2.0, lambda x: 100 + x[:, 3] * (worst(x) - 100), region, discount=RATE, events=events)
    return Member(problem, lambda x: baskets.autocall(x[:, :3], covariance, RATE, 8, 13))

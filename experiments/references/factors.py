"""Values that depend on Ornstein-Uhlenbeck factors."""

from typing import NamedTuple

import numpy as np
from scipy import integrate, special, stats

from experiments.references.families import Heston, heston_call


class Factor(NamedTuple):
    speed: float
    level: float
    volatility: float


def guarantee(model: Heston, short_rate: Factor, x: np.ndarray, strike: float, horizon: float) -> np.ndarray:
    """A put under Heston's model with an independent Vasicek rate. The rows of x are price, variance and rate.

    The integral of the rate is normal, and given that integral the put is Heston's own.
    """
    speed, level, volatility = short_rate
    weight = -np.expm1(-speed * horizon) / speed
    mean = level * horizon + (x[:, 2] - level) * weight
    deviation = volatility / speed * np.sqrt(horizon - weight - speed * weight**2 / 2)
    scores, chances = special.roots_hermitenorm(12)
    discounts = np.exp(-mean - deviation * scores[:, None])
    forwards = x[:, 0] / discounts
    calls = heston_call(model._replace(rate=0.0), forwards, x[:, 1], strike, horizon)
    return np.asarray(chances @ (discounts * (calls - forwards + strike)) / chances.sum())


def utility_factor(
    premium: Factor, share_volatility: float, aversion: float, y: np.ndarray, horizon: float
) -> np.ndarray:
    """By what the best holding of one share multiplies a power utility, if its premium y has noise of its own.

    It is exp(a + b y + c y²), whose coefficients solve Riccati equations.
    """
    speed, level, volatility = premium

    def slopes(_: float, coefficients: np.ndarray) -> list[float]:
        _, b, c = coefficients
        return [
            speed * level * b + volatility**2 * (c + b**2 / 2),
            2 * speed * level * c - speed * b + 2 * volatility**2 * b * c,
            2 * volatility**2 * c**2 - 2 * speed * c + (1 - aversion) / (2 * aversion * share_volatility**2),
        ]

    a, b, c = integrate.solve_ivp(slopes, (0, horizon), [0.0, 0.0, 0.0], rtol=1e-10, atol=1e-12).y[:, -1]
    return np.asarray(np.exp(a + b * y + c * y**2))


def perpetual_floor(factors: list[Factor], x: np.ndarray, strike: float, discount: float) -> np.ndarray:
    """The discounted integral of (the sum of independent factors - strike)⁺ over all time."""
    speeds, levels, volatilities = np.transpose(factors)

    def discounted_flow(time: float) -> np.ndarray:
        excess = np.sum(levels + (x - levels) * np.exp(-speeds * time), axis=1) - strike
        spread = np.sqrt(np.sum(-np.expm1(-2 * speeds * time) * volatilities**2 / (2 * speeds)))
        flow = excess * special.ndtr(excess / spread) + spread * stats.norm.pdf(excess / spread)
        return np.exp(-discount * time) * flow

    return np.asarray(integrate.quad_vec(discounted_flow, 0, 25 / discount)[0])

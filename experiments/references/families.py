"""Values for the benchmark's families, in closed form or by a simulation that shares nothing with the library."""

from typing import NamedTuple

import numpy as np
from scipy import integrate, special

from experiments.references.outside import finite_time_ruin

_BLOCK = 20_000


def options(spots: np.ndarray, strikes: np.ndarray, signs: np.ndarray, spreads: np.ndarray, interest: float) -> tuple:
    """Black and Scholes' prices and deltas. A sign is 1 for a call, `spreads` is σ√T, and `interest` is rT."""
    score = (np.log(spots / strikes) + interest) / spreads + spreads / 2
    deltas = signs * special.ndtr(signs * score)
    return spots * deltas - signs * strikes * np.exp(-interest) * special.ndtr(signs * (score - spreads)), deltas


def ruin_of_any(capital: np.ndarray, premiums: np.ndarray, horizon: float, shocks: float = 0.0) -> np.ndarray:
    """For [points, lines] capitals. Each line has Exp(1) claims at rate one, and all share such claims at `shocks`.

    Only what the shocks add is simulated.
    """
    lines = [finite_time_ruin(column, premium, horizon) for column, premium in zip(capital.T, premiums, strict=True)]
    independent, blocks = 1 - np.prod(1 - np.array(lines), axis=0), 20 if shocks else 0
    added = [_added_by_shocks(capital, premiums, horizon, shocks, np.random.default_rng(n)) for n in range(blocks)]
    return independent + (np.mean(added, axis=0) if added else 0)


def _added_by_shocks(
    capital: np.ndarray, premiums: np.ndarray, horizon: float, shocks: float, rng: np.random.Generator
) -> np.ndarray:
    def claims(counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        shape = len(counts), counts.max()
        return horizon * rng.random(shape), rng.exponential(size=shape) * (np.arange(shape[1]) < counts[:, None])

    def largest_deficit(times: np.ndarray, sizes: np.ndarray, premium: float) -> np.ndarray:
        order = np.argsort(times, axis=1)
        return np.max(np.take_along_axis(sizes, order, 1).cumsum(axis=1) - premium * np.sort(times, axis=1), axis=1)

    counts = rng.poisson(shocks * horizon, _BLOCK)
    common = claims(counts[counts > 0])
    safe = np.ones((2, len(capital), len(common[0])), bool)
    for column, premium in zip(capital.T, premiums, strict=True):
        own = claims(rng.poisson(horizon, len(common[0])))
        both = [np.hstack(pair) for pair in zip(own, common, strict=True)]
        safe &= (
            np.array([largest_deficit(times, sizes, premium) for times, sizes in (own, both)])[:, None]
            < column[:, None]
        )
    return np.asarray((safe[0].sum(axis=1) - safe[1].sum(axis=1)) / _BLOCK)


class Heston(NamedTuple):
    rate: float
    speed: float
    level: float
    volatility: float  # of the variance
    correlation: float


def heston_call(model: Heston, spots: np.ndarray, variances: np.ndarray, strike: float, horizon: float) -> np.ndarray:
    """By Lewis' formula."""

    def integrand(frequency: float) -> np.ndarray:
        s, square = 0.5 + 1j * frequency, model.volatility**2
        pull = model.speed - model.correlation * model.volatility * s
        root = np.sqrt(pull**2 - square * (s**2 - s))
        ratio, decay = (pull - root) / (pull + root), np.exp(-root * horizon)
        from_level = (
            model.speed * model.level * ((pull - root) * horizon - 2 * np.log((1 - ratio * decay) / (1 - ratio)))
        )
        from_start = variances * (pull - root) * (1 - decay) / (1 - ratio * decay)
        exponent = s * model.rate * horizon + (from_level + from_start) / square
        return np.real((spots / strike) ** s * np.exp(exponent)) / (frequency**2 + 0.25)

    return spots - strike * np.exp(-model.rate * horizon) / np.pi * integrate.quad_vec(integrand, 0, 200)[0]


def discounted_deficit(capital: np.ndarray, premium: float, discount: float) -> np.ndarray:
    """Gerber and Shiu's function for Exp(1) claims at rate one. The deficit at ruin is Exp(1) too."""
    decay = -np.roots([premium, premium - 1 - discount, -discount]).min()
    return np.asarray((1 - decay) * np.exp(-decay * capital))

"""The twenty options of Cheridito, Ery and Wüthrich (2020): their value after a week, exactly and by nested paths."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
from scipy import special
from scipy.stats import qmc

from experiments.references.families import options

SPOT, RATE, CORRELATION, HORIZON, WEEK = 100.0, 0.01, 0.3, 1 / 3, 1 / 52
#: A call on each of the first ten stocks, and a put on each of the others.
SIGNS = np.repeat([1.0, -1.0], 10)
VOLATILITIES, REAL_GROWTH = np.tile(0.15 + 0.01 * np.arange(1, 11), 2), np.tile(0.03 + 0.005 * np.arange(1, 11), 2)
LOADINGS = VOLATILITIES[:, None] * np.linalg.cholesky(CORRELATION + (1 - CORRELATION) * np.eye(20))
_LEFT = HORIZON - WEEK


def after_a_week(normals: np.ndarray) -> np.ndarray:
    return np.asarray(SPOT * np.exp((REAL_GROWTH - VOLATILITIES**2 / 2) * WEEK + WEEK**0.5 * normals @ LOADINGS.T))


def exact_values(spots: np.ndarray) -> np.ndarray:
    return np.asarray(options(spots, np.array(SPOT), SIGNS, VOLATILITIES * _LEFT**0.5, RATE * _LEFT)[0].sum(axis=1))


def value_at_risk(level: float = 0.995) -> float:
    """From four million quasi-random scenarios, which leave an error of about 1e-4 of it."""
    sequence = qmc.Sobol(20, rng=np.random.default_rng(0))
    values = [exact_values(after_a_week(special.ndtri(sequence.random(2**16) + 2.0**-31))) for _ in range(64)]
    return float(np.quantile(values, level))


def nested_values(spots: np.ndarray, inner: int, seed: int) -> np.ndarray:
    """On two threads. A sum needs no correlation within the inner paths, and has less noise without it."""
    spreads, signs = np.array([VOLATILITIES * _LEFT**0.5, SIGNS], np.float32)[..., None]
    growth = np.float32(RATE * _LEFT) - spreads**2 / 2

    def of_half(half: int) -> list[float]:
        rng, values = np.random.default_rng([seed, half]), []
        for row in np.array_split(np.float32(spots), 2)[half]:
            ends = row[:, None] * np.exp(growth + spreads * rng.standard_normal((20, inner), np.float32))
            values.append(np.maximum(signs * (ends - SPOT), 0).sum() / inner)
        return values

    with ThreadPoolExecutor(2) as pool:
        return np.asarray(np.exp(-RATE * _LEFT) * np.concatenate(list(pool.map(of_half, (0, 1)))))

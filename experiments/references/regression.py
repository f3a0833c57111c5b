"""The Bermudan max-call by the regression of Longstaff and Schwartz."""

import numpy as np

STRIKE, RATE, DIVIDEND, STEP, DATES = 100.0, 0.05, 0.1, 1 / 3, 9


def _paths(volatilities: np.ndarray, spot: float, count: int, rng: np.random.Generator) -> np.ndarray:
    """[dates, paths, stocks], in antithetic pairs."""
    normals = rng.standard_normal((DATES, count // 2, len(volatilities)))
    moves = (RATE - DIVIDEND - volatilities**2 / 2) * STEP + volatilities * STEP**0.5 * np.hstack([normals, -normals])
    return np.asarray(spot * np.exp(moves.cumsum(axis=0)))


def _basis(spots: np.ndarray) -> np.ndarray:
    """Unlike stocks are told apart, and the two that lead get terms of their own."""
    x = spots / STRIKE
    second, first = np.sort(x, axis=1)[:, -2:].T[..., None]
    leads = x == first
    return np.hstack([x, x**2, leads, leads * first, first**2, first**3, second, second**2, first * second])


def max_call(volatilities: np.ndarray, spot: float, paths: int, seed: int) -> float:
    """The rule is fitted to one set of paths and valued on another, so the result is too low on average."""
    rng, slopes = np.random.default_rng(seed), {}
    for is_fitting in (True, False):
        spots = _paths(volatilities, spot, paths, rng)
        rewards = np.maximum(spots.max(axis=2) - STRIKE, 0)
        cash = rewards[-1] * np.exp(-RATE * STEP)
        for date in reversed(range(DATES - 1)):
            rows = np.flatnonzero(rewards[date])
            basis = _basis(spots[date, rows])
            if is_fitting:
                slopes[date] = np.linalg.lstsq(basis.T @ basis, basis.T @ cash[rows])[0]
            stopped = rows[rewards[date, rows] > basis @ slopes[date]]
            cash[stopped] = rewards[date, stopped]
            cash *= np.exp(-RATE * STEP)
    return float(cash.mean())

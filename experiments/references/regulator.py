"""The regulator's value Σ a_i(t) x_i² + b_i(t): in closed form, and as each time rule gives it."""

from typing import Any

import numpy as np


def _per_coordinate(model: Any) -> tuple[np.ndarray, ...]:
    """θ, ρ and the rate at which each coordinate gains variance."""
    names = ("control_cost", "terminal_cost", "volatility", "intensity", "jump_shape", "jump_rate")
    theta, rho, sigma, intensity, shape, rate = (np.broadcast_to(getattr(model, name), model.dim) for name in names)
    return theta, rho, sigma**2 + intensity * shape * (shape + 1) / rate**2


def coefficients(model: Any, t: float) -> tuple[np.ndarray, np.ndarray]:
    """a and b, each [dim]. They solve a' = a²/θ - 1 and b' = -variance × a."""
    theta, rho, variance = _per_coordinate(model)
    root = np.sqrt(theta)
    left = (model.horizon - t) / root
    fading = (rho - root) / (rho + root) * np.exp(-2 * left)
    a = root * (1 + fading) / (1 - fading)
    return a, variance * theta * (left + np.log((1 - fading) * (rho + root) / (2 * root)))


def value(model: Any, t: float, x: np.ndarray) -> np.ndarray:
    a, b = coefficients(model, t)
    return x**2 @ a + b.sum()


def scheme_values(model: Any, rule: str, steps: int, x: np.ndarray) -> np.ndarray:
    """[steps + 1, points]: what perfectly trained networks would give at each grid time."""
    theta, a, variance = _per_coordinate(model)
    step, b, values = model.horizon / steps, 0.0, [x**2 @ a]
    for _ in range(steps):
        source, wait = 1 - a**2 / theta, step
        if rule == "midpoint":
            source, wait = 1 - (a + step / 2 * source) ** 2 / theta, step / 2
        a, b = a + step * source, b + step * variance @ (a + source * wait)
        values.append(x**2 @ a + b)
    return np.array(values[::-1])

"""The unconstrained portfolio's value e + h0 + h1 q - h2 q²/2: in closed form, and as each time rule gives it."""

from typing import Any

import numpy as np


def net_premium(model: Any) -> float:
    return model.premium - model.intensity * model.claim_shape / model.claim_rate


def coefficients(model: Any, t: Any) -> tuple[Any, Any, Any]:
    """h0, h1 and h2, for a time that is a number, an array or a tensor."""
    kappa, gamma, alpha, left = (model.transaction_cost, model.liquidation_cost, net_premium(model), model.horizon - t)
    total = kappa + gamma * left
    h0 = alpha**2 * left**3 * (total + 3 * kappa) / (48 * kappa * total)
    return h0, alpha * left * (total + kappa) / (2 * total), 2 * kappa * gamma / total


def _quadratic(h: Any, x: Any) -> Any:
    return x[:, 1] + h[0] + h[1] * x[:, 0] - h[2] * x[:, 0] ** 2 / 2


def value(model: Any, t: Any, x: Any) -> Any:
    return _quadratic(coefficients(model, t), x)


def rate(model: Any, t: Any, position: Any) -> Any:
    """The optimal trading rate."""
    _, h1, h2 = coefficients(model, t)
    return (h1 - h2 * position) / (2 * model.transaction_cost)


def scheme_values(model: Any, rule: str, steps: int, x: np.ndarray) -> np.ndarray:
    """[steps + 1, points]: what perfectly trained networks would give at each grid time."""

    def growth(h: np.ndarray) -> np.ndarray:
        trading = np.array([h[1] ** 2 / 2, -h[1] * h[2], -(h[2] ** 2)]) / (2 * model.transaction_cost)
        return trading + [0, net_premium(model), 0]

    step, grid = model.horizon / steps, [np.array([0, 0, 2 * model.liquidation_cost])]
    for _ in range(steps):
        h = grid[-1]
        grid.append(h + step * growth(h + step / 2 * growth(h) if rule == "midpoint" else h))
    return np.array([_quadratic(h, x) for h in grid[::-1]])

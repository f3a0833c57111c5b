"""Finite differences for the constrained portfolio, which has no reference in the paper.

The unknown is w = u - u_unconstrained over the position q and the spare equity y = e - δ|q|, on a grid
stretched towards y = 0. With θ₀ the unconstrained rate and s = δ sign q,

    w_t + q μ w_y + σ²q²/2 w_yy + λ E[w(y - qZ) - w] + max_θ {θ (w_q - s w_y) - κθ² w_y - κ(θ - θ₀)²} = 0,

and w is minus the penalty for y ≤ 0. Steps are upwind: implicit in y, explicit in q and in the jumps.
The far sides of the domain, ē and q̄, are left out.
"""

from typing import Any

import numpy as np
from scipy import interpolate, linalg, special

from experiments.references import portfolio


def value_and_rate(model: Any, x: np.ndarray, resolution: int = 100) -> tuple[np.ndarray, np.ndarray]:
    """u and the trading rate at t=0 at the rows of x, extrapolated from two grids."""
    coarse, fine = (_interpolated(model, x, cells) for cells in (resolution, 2 * resolution))
    w, w_q, w_e = 2 * fine - coarse
    free_rate = portfolio.rate(model, 0.0, x[:, 0])
    return portfolio.value(model, 0.0, x) + w, (free_rate + w_q / (2 * model.transaction_cost)) / (1 + w_e)


def _interpolated(model: Any, x: np.ndarray, cells: int) -> np.ndarray:
    """w, and its slopes in q and in e."""
    q, y, w = _solve(model, cells)
    position, spare = x[:, 0], np.maximum(x[:, 1] - model.solvency * np.abs(x[:, 0]), 0)
    fields = np.stack([w, np.gradient(w, q, axis=0), np.gradient(w, y, axis=1)], axis=-1)
    value, along, across = interpolate.RegularGridInterpolator((q, y), fields)((position, spare)).T
    return np.array([value, along - model.solvency * np.sign(position) * across, across])


def _jump_weights(model: Any, q: np.ndarray, y: np.ndarray) -> np.ndarray:
    """[q, y, y]: E w(y - qZ) for a w that is linear between nodes and constant beyond the grid."""
    shape, rate = model.claim_shape, model.claim_rate
    weights = np.zeros((len(q), len(y), len(y)), np.float32)
    for index, position in enumerate(q):
        gap = (y[:, None] - y) * (1 if position >= 0 else -1)
        level = np.maximum(gap, 0) * rate / max(abs(position), 1e-12)
        excess = (shape * special.gammaincc(shape + 1, level) - level * special.gammaincc(shape, level)) / rate
        # E (y - qZ - node)⁺, whose differences are the mean shares of each cell that lie below y - qZ.
        ramps = abs(position) * excess + np.maximum(-gap, 0)
        if position >= 0:
            ramps += gap - position * shape / rate
        shares = -np.diff(ramps, axis=1) / np.diff(y)
        weights[index] = -np.diff(shares, axis=1, prepend=1, append=0)
    return weights


def _solve(model: Any, cells: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    kappa, delta, horizon = model.transaction_cost, model.solvency, model.horizon
    widest = model.equity_high / delta
    drift_room = horizon * abs(float(portfolio.rate(model, 0.0, 0.0)))
    q, q_step = np.linspace(-1, 1, 2 * (2 * cells // 3) + 1, retstep=True)
    reach = max(1.1 * widest, 2 * drift_room)
    q, q_step = q * reach, q_step * reach
    y = 2 * model.equity_high * np.linspace(0, 1, cells + 1) ** 3
    fastest = 1.2 * max(delta / (2 * kappa), *(np.abs(portfolio.rate(model, t, q)).max() for t in (0, horizon)))
    steps = int(np.ceil(horizon * (fastest / q_step + model.intensity)))
    step, jumps = horizon / steps, _jump_weights(model, q, y)
    gaps = np.diff(y)
    below, above = np.append(gaps[0], gaps), np.append(gaps, gaps[-1])
    diffusion = (model.volatility * q[:, None]) ** 2 / (below + above)

    w = np.zeros((len(q), len(y)))
    for n in range(steps):
        left = (n + 1) * step
        trading, sideways = _best_trade(model, horizon - left + step / 2, q, y, w, fastest)
        drift = model.premium * q[:, None] + sideways
        up = step * (diffusion + np.maximum(drift, 0)) / above
        down = step * (diffusion + np.maximum(-drift, 0)) / below
        up[:, 0] = down[:, 0] = up[:, -1] = 0
        expected = np.matmul(jumps, w.astype(np.float32)[..., None])[..., 0]
        known = w + step * (trading + model.intensity * (expected - w))
        known[:, 0] = -model.penalty * left
        bands = np.array([np.roll(-up.ravel(), 1), 1 + (up + down).ravel(), np.roll(-down.ravel(), -1)])
        w = linalg.solve_banded((1, 1), bands, known.ravel(), check_finite=False).reshape(w.shape)
    return q, y, w


def _best_trade(
    model: Any, t: float, q: np.ndarray, y: np.ndarray, w: np.ndarray, fastest: float
) -> tuple[np.ndarray, np.ndarray]:
    """For the better of buying and selling: θ w_q - κ(θ - θ₀)², and the drift that it gives y."""
    kappa, free = model.transaction_cost, portfolio.rate(model, t, q)[:, None]
    w_y = np.maximum(np.gradient(w, y, axis=1), -0.5)
    slopes = np.diff(w, axis=0, prepend=w[:1], append=w[-1:]) / (q[1] - q[0])
    options = []
    for direction, w_q in ((1, slopes[1:]), (-1, slopes[:-1])):
        side = model.solvency * np.sign(q + direction * 1e-9)[:, None]
        theta = (2 * kappa * free + w_q - side * w_y) / (2 * kappa * (1 + w_y))
        theta = direction * np.clip(direction * theta, 0, fastest)
        options.append(np.array([theta * w_q - kappa * (theta - free) ** 2, -side * theta - kappa * theta**2]))
    buying, selling = (trading + drift * w_y for trading, drift in options)
    return tuple(np.where(buying > selling, *options))

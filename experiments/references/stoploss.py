"""The stop-loss price without sampling.

The claim count's generating function E exp(-(1 - z) ∫λ dt) solves an equation in λ alone. An FFT turns it
into the count's law, and given the count, the price is that of a layer of a Gamma law.
"""

from typing import Any

import numpy as np
from scipy import interpolate, sparse, special
from scipy.sparse.linalg import splu


def price(model: Any, x: np.ndarray) -> np.ndarray:
    """u(0, l, λ) at the rows of x, extrapolated from two grids."""
    coarse, fine = (_price_on_grid(model, x, refinement) for refinement in (1, 2))
    return np.maximum((4 * fine - coarse) / 3, 0)


def _price_on_grid(model: Any, x: np.ndarray, refinement: int) -> np.ndarray:
    shape, rate, horizon = model.claim_shape, model.claim_rate, model.horizon
    # By parity, only the counts that leave the retention unspent matter; damping makes the others not alias.
    deductible = np.maximum(model.retention - x[:, 0], 0)
    most = rate * deductible.max()
    counts = np.arange(int((most + 9 * np.sqrt(most) + 25) / shape) + 2)
    size = 4 * len(counts)
    radius = 1e-9 ** (1 / size)
    z = radius * np.exp(-2j * np.pi * np.arange(size // 2 + 1) / size)
    transform = _generating_function(model, x[:, 1], z, refinement)
    law = np.fft.irfft(transform, size)[:, : len(counts)] / radius**counts

    shapes, level = shape * counts[1:], rate * deductible[:, None]
    unspent = (level * special.gammainc(shapes, level) - shapes * special.gammainc(shapes + 1, level)) / rate
    put = law[:, 0] * deductible + np.sum(law[:, 1:] * unspent, axis=1)
    memory = horizon * special.exprel(-model.mean_reversion * horizon)
    claims = model.mean_intensity * horizon + (x[:, 1] - model.mean_intensity) * memory
    return x[:, 0] + claims * shape / rate - model.retention + put


def _generating_function(model: Any, intensities: np.ndarray, z: np.ndarray, refinement: int) -> np.ndarray:
    """[points, z], by Crank-Nicolson on a grid that is even in log λ."""
    volatility, horizon = model.intensity_volatility, model.horizon
    ends = np.log([min(intensities.min(), model.mean_intensity), max(intensities.max(), model.mean_intensity)])
    reach = 0.1 + 5.5 * volatility * np.sqrt(horizon)
    busy = max(1.0, np.sqrt(np.exp(ends[1]) * horizon / 130))
    nodes = refinement * int(min(80 * busy * (np.ptp(ends) + 2 * reach) + 20, 800))
    y, spacing = np.linspace(ends[0] - reach, ends[1] + reach, nodes + 1, retstep=True)
    drift = (model.mean_reversion * (model.mean_intensity * np.exp(-y) - 1) - volatility**2 / 2) / spacing
    up, down = (volatility**2 / (2 * spacing**2) + sign * drift / 2 for sign in (1, -1))
    up[0], down[0], up[-1], down[-1] = max(drift[0], 0), 0, 0, max(-drift[-1], 0)
    generator = sparse.diags([down[1:], -up - down, up[:-1]], [-1, 0, 1])
    steps = refinement * int(np.clip(100 * busy * max(1, model.mean_reversion * horizon / 2), 100, 1_000))
    # Splitting off the killing, which is exact, leaves one real matrix for all z.
    half = np.exp(-np.outer(np.exp(y), 1 - z) * horizon / (2 * steps))
    implicit = splu((sparse.identity(nodes + 1) - horizon / (2 * steps) * generator).tocsc())
    values = np.ones_like(half)
    for _ in range(steps):
        real = (values * half).view(np.float64)
        values = np.ascontiguousarray(2 * implicit.solve(real) - real).view(np.complex128) * half
    return interpolate.CubicSpline(y, values)(np.log(intensities))

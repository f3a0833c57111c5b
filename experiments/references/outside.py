"""Values of the problems from outside the paper, by transforms, quadrature and one-dimensional grids."""

from typing import Any, NamedTuple

import numpy as np
from scipy import integrate, interpolate, linalg, special, stats


class MertonJumps(NamedTuple):
    mean: float
    deviation: float

    def transform(self, power: Any) -> Any:
        """E exp(power × log-jump)."""
        return np.exp(power * self.mean + (power * self.deviation) ** 2 / 2)


class KouJumps(NamedTuple):
    up: float
    up_rate: float
    down_rate: float

    def transform(self, power: Any) -> Any:
        return self.up * self.up_rate / (self.up_rate - power) + (1 - self.up) * self.down_rate / (
            self.down_rate + power
        )

    def excess(self, level: np.ndarray) -> np.ndarray:
        """E (log-jump - level)⁺."""
        above = self.up / self.up_rate * np.exp(-self.up_rate * np.abs(level))
        below = (1 - self.up) / self.down_rate * np.exp(-self.down_rate * np.abs(level))
        return np.where(level >= 0, above, self.up / self.up_rate - (1 - self.up) / self.down_rate - level + below)


class Market(NamedTuple):
    horizon: float
    rate: float
    volatility: float
    intensity: float
    jumps: Any

    @property
    def growth(self) -> float:
        """The risk-neutral drift of S between jumps."""
        return float(self.rate - self.intensity * (self.jumps.transform(1.0) - 1))

    @property
    def bond(self) -> float:
        return float(np.exp(-self.rate * self.horizon))


def call(market: Market, spots: np.ndarray, strike: float) -> np.ndarray:
    """By a Fourier integral along the line of real part one half."""

    def integrand(frequency: float) -> np.ndarray:
        power = 0.5 + 1j * frequency
        diffusion = power * market.growth + market.volatility**2 * power * (power - 1) / 2
        exponent = market.horizon * (diffusion + market.intensity * (market.jumps.transform(power) - 1))
        return np.real((spots / strike) ** power * np.exp(exponent)) / (frequency**2 + 0.25)

    return spots - strike * market.bond / np.pi * integrate.quad_vec(integrand, 0, np.inf)[0]


def up_and_out_call(market: Market, spots: np.ndarray, strike: float, barrier: float) -> np.ndarray:
    """By finite differences in log S, exact in time, extrapolated from two grids through strike and barrier."""

    def on_grid(cells: int) -> np.ndarray:
        spacing = np.log(barrier / strike) / cells
        y = np.log(barrier) - spacing * np.arange(10 * cells, -1, -1)
        gaps = y - y[:, None]
        hats = sum(w * market.jumps.excess(gaps + k * spacing) for k, w in ((-1, 1), (0, -2), (1, 1))) / spacing
        spread, drift = (
            market.volatility**2 / (2 * spacing**2),
            (market.growth - market.volatility**2 / 2) / (2 * spacing),
        )
        generator = market.intensity * hats - (market.intensity + market.rate + 2 * spread) * np.eye(len(y))
        generator += (spread + drift) * np.eye(len(y), k=1) + (spread - drift) * np.eye(len(y), k=-1)
        inner = linalg.expm(market.horizon * generator[:-1, :-1]) @ np.maximum(np.exp(y[:-1]) - strike, 0)
        return interpolate.CubicSpline(y, np.append(inner, 0))(np.log(spots))

    return (4 * on_grid(60) - on_grid(30)) / 3


def finite_time_ruin(capital: np.ndarray, premium: float, horizon: float) -> np.ndarray:
    """For Exp(1) claims at intensity one and a premium above one, by the classical integral over an angle."""
    load, time = 1 / premium, premium * horizon
    root = np.sqrt(load)

    def integrand(angle: float) -> np.ndarray:
        decay = 2 * root * time * np.cos(angle) - (1 + load) * time + capital * (root * np.cos(angle) - 1)
        phase = capital * root * np.sin(angle)
        return (
            load * np.exp(decay) * (np.cos(phase) - np.cos(phase + 2 * angle)) / (1 + load - 2 * root * np.cos(angle))
        )

    return load * np.exp((load - 1) * capital) - integrate.quad_vec(integrand, 0, np.pi)[0] / np.pi


def hamilton_jacobi_bellman(strength: float, dim: int, horizon: float) -> float:
    """exp(-λ u) solves the heat equation, and |X_T|² is chi-squared."""
    law = stats.chi2(dim, scale=2 * horizon)
    # A large λ puts the weight far into the law's lower tail, so the integral starts at zero and runs in logarithms.
    square, spacing = np.linspace(0, law.isf(1e-14), 8_001, retstep=True)
    return float(-special.logsumexp(law.logpdf(square) - strength * np.log((1 + square) / 2), b=spacing) / strength)


def allen_cahn(dim: int, horizon: float) -> float:
    """The solution depends on s = |x|² alone: u_t + 4 s u_ss + 2 d u_s + u - u³ = 0, by Chebyshev collocation."""
    top, nodes = 8 * dim * horizon, 160
    unit = -np.cos(np.pi * np.arange(nodes + 1) / nodes)
    basis = np.polynomial.chebyshev.chebvander(unit, nodes)
    slopes = basis[:, :-1] @ np.polynomial.chebyshev.chebder(np.eye(nodes + 1))
    first, square = slopes @ np.linalg.inv(basis) * 2 / top, top * (unit + 1) / 2
    generator = 4 * square[:, None] * (first @ first) + 2 * dim * first
    generator[-1] = 0
    return float(
        integrate.solve_ivp(
            lambda _, u: generator @ u + u - u**3,
            (0, horizon),
            1 / (2 + 0.4 * square),
            "BDF",
            jac=lambda _, u: generator + np.diag(1 - 3 * u**2),
            rtol=1e-9,
            atol=1e-11,
        ).y[0, -1]
    )

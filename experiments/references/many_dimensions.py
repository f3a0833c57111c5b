"""Values of problems in many dimensions, by quadrature and in closed form."""

import numpy as np
from scipy import integrate, special, stats

from experiments.references.outside import Market


def max_call(market: Market, spots: np.ndarray, strike: float) -> np.ndarray:
    """For [points, dim] independent Merton assets: the integral of P(max > s) from the strike on."""
    counts, levels = np.arange(10), np.linspace(np.log(strike), np.log(strike) + 3, 301)
    chances = stats.poisson.pmf(counts, market.intensity * market.horizon)
    means = (market.growth - market.volatility**2 / 2) * market.horizon + counts * market.jumps.mean
    deviations = np.sqrt(market.volatility**2 * market.horizon + counts * market.jumps.deviation**2)

    def at(row: np.ndarray) -> float:
        below = special.ndtr((levels[:, None, None] - np.log(row)[:, None] - means) / deviations) @ chances
        return float(integrate.simpson((1 - np.prod(below / chances.sum(), axis=1)) * np.exp(levels), x=levels))

    return market.bond * np.array([at(row) for row in spots])


def several_targets(centres: np.ndarray, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The value and its gradient at t=0. exp(-u) solves the heat equation, which widens each target's bell."""
    offsets = x[:, None] - centres
    scores = -np.sum(offsets**2, axis=2) / 4
    gradient = np.sum(special.softmax(scores, axis=1)[..., None] * offsets, axis=1) / 2
    return x.shape[1] / 2 * np.log(2) - special.logsumexp(scores, axis=1), gradient


def default_risk(dim: int, volatility: float = 0.15) -> float:
    """The mean of the smallest asset, discounted at Q / 3 + 0.02 with Q frozen at 0.2, as it is below u = 25.

    All assets jump at once, so they are independent given the number of jumps.
    """
    horizon, levels, mean = 1 / 3, np.linspace(0, 45, 9_001)[1:], 0.0
    for count in range(8):
        centre, deviation = -0.05 * count, np.sqrt(volatility**2 * horizon + count * 0.1**2)
        all_above = stats.norm.sf(np.log(levels / 30), centre, deviation) ** dim
        mean += stats.poisson.pmf(count, 0.2 * horizon) * (levels[0] + integrate.trapezoid(all_above, levels))
    return float(mean * np.exp(-(0.2 / 3 + 0.02) * horizon))

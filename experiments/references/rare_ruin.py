"""A small ruin probability of the three lines, by Siegmund's exponential tilt in closed form.

Each path is tilted towards the ruin of one line, and weighted by the mean likelihood ratio of all three tilts.
"""

from typing import Any

import numpy as np
from scipy import optimize, special

#: For each clock and line, the index of the claim's law, or -1 if the clock spares that line.
_LAWS = np.array([[0, -1, -1], [-1, 1, -1], [-1, -1, 2], [-1, 3, 4]])


class _Lines:
    def __init__(self, model: Any) -> None:
        self.horizon, self.rates = model.horizon, np.array(model.intensity)
        self.premium, self.volatility = np.array(model.premium), np.array(model.volatility)
        self.shapes = np.where(_LAWS < 0, 0, np.array(model.claim_shape)[_LAWS])
        self.claim_rates = np.where(_LAWS < 0, np.inf, np.array(model.claim_rate)[_LAWS])

    def tilted_rates(self, tilt: np.ndarray) -> np.ndarray:
        return np.asarray(self.rates * np.prod((1 - tilt / self.claim_rates) ** -self.shapes, axis=1))

    def cumulant(self, tilt: np.ndarray) -> float:
        """Of the three deficits after one year."""
        diffusion = np.sum((self.volatility * tilt) ** 2 / 2 - self.premium * tilt)
        return float(diffusion + np.sum(self.tilted_rates(tilt) - self.rates))

    def tilt_to_ruin(self, line: int, capital: float) -> np.ndarray:
        """Under it, the line's capital is expected to be gone just at the horizon."""
        unit, largest = np.eye(3)[line], 0.999 * self.claim_rates[:, line].min()
        best = optimize.minimize_scalar(
            lambda size: self.horizon * self.cumulant(size * unit) - size * capital, bounds=(0, largest)
        )
        return np.asarray(best.x * unit)


def probability(model: Any, x: np.ndarray, paths: int) -> tuple[np.ndarray, np.ndarray]:
    """Values and standard errors at the rows of x, from so many paths for each row and line."""
    lines, rng, found = _Lines(model), np.random.default_rng(0), []
    for capital in x:
        tilts = np.array([lines.tilt_to_ruin(line, capital[line]) for line in range(3)])
        cumulants, weights = np.array([lines.cumulant(tilt) for tilt in tilts]), []
        for tilt in tilts:
            times, deficits = _until_ruin(lines, tilt, capital, paths, rng)
            ratios = deficits @ tilts.T - times[:, None] * cumulants
            weights.append(np.pad(3 * np.exp(-special.logsumexp(ratios, axis=1)), (0, paths - len(times))))
        found.append([np.mean(weights), np.sqrt(np.var(weights, axis=1).sum() / paths) / 3])
    values, errors = np.transpose(found)
    return values, errors


def _until_ruin(
    lines: _Lines, tilt: np.ndarray, capital: np.ndarray, paths: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """The time and the deficits of each ruined path, at the first claim or horizon at which its ruin is known."""
    rates, ruins = lines.tilted_rates(tilt), []
    time, deficits = np.zeros((paths, 1)), np.zeros((paths, 3))
    while len(time):
        wait = rng.exponential(1 / rates.sum(), time.shape)
        step, strikes = np.minimum(wait, lines.horizon - time), (time + wait < lines.horizon)[:, 0]
        variance = lines.volatility**2 * step
        change = np.sqrt(variance) * rng.standard_normal(deficits.shape) + variance * tilt - lines.premium * step
        peaks = deficits + (change + np.sqrt(change**2 + 2 * variance * rng.standard_exponential(change.shape))) / 2
        clocks = rng.choice(len(rates), len(time), p=rates / rates.sum())
        claims = rng.standard_gamma(lines.shapes[clocks]) / (lines.claim_rates[clocks] - tilt)
        time, deficits = time + step, deficits + change + strikes[:, None] * claims
        is_ruined = (np.maximum(peaks, deficits) >= capital).any(axis=1)
        ruins.append(np.hstack([time, deficits])[is_ruined])
        time, deficits = time[strikes & ~is_ruined], deficits[strikes & ~is_ruined]
    return np.vstack(ruins)[:, 0], np.vstack(ruins)[:, 1:]

"""Stop-loss premiums of a compound Poisson sum, by the fast Fourier transform."""

from collections.abc import Callable

import numpy as np

CELLS = 2**15
#: Exponential tilting damps the mass that wraps around the transform's grid by exp(-TILT).
TILT = 20.0


def stop_loss(
    survival: Callable[[np.ndarray], np.ndarray], mean: float, count: float, levels: np.ndarray
) -> np.ndarray:
    """E (S - level)⁺ for a sum S of Poisson(count) positive claims with this survival function and mean.

    It is E S - level + E (level - S)⁺. The last term needs the claims' law only below the level, so no tail is cut.
    """
    spacing = 2.0 ** np.ceil(np.log2(levels.max() / CELLS))  # a power of two puts every integer on the grid
    grid = spacing * np.arange(CELLS + 1)
    nodes, weights = np.polynomial.legendre.leggauss(8)
    mean_survival = survival(grid[:, None] + spacing * (nodes + 1) / 2) @ weights / 2
    masses = -np.diff(mean_survival, prepend=1.0)  # each cell's mass goes to its two ends, and keeps its mean
    damping = np.exp(-TILT * np.arange(CELLS + 1) / (4 * CELLS))
    transform = np.exp(count * (np.fft.rfft(masses * damping, 4 * CELLS) - 1))
    probabilities = np.fft.irfft(transform)[: CELLS + 1] / damping
    return count * mean - levels + np.maximum(levels[:, None] - grid, 0) @ probabilities

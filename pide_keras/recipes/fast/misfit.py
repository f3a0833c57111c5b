"""How much of a fit's residual is the network's fault, and not the labels' noise."""

import math

import numpy as np
from scipy.spatial import KDTree

from pide_keras.recipes.fast.settings import FEW_DIMENSIONS

NEIGHBOURS, STANDARD_ERRORS = 6, 2.5


def misfit(points: np.ndarray, residuals: np.ndarray, variance: float) -> float:
    """A root mean square that the residuals prove. `variance` is that of a label."""
    # The variance is itself an estimate, so the residuals count only well above it.
    square = np.mean(residuals**2) - 2 * variance
    spread = points.std(axis=0)
    if 0 < np.count_nonzero(spread) <= FEW_DIMENSIONS:
        square = max(square, _shared_by_neighbours(points[:, spread > 0] / spread[spread > 0], residuals))
    return math.sqrt(max(square, 0))


def _shared_by_neighbours(points: np.ndarray, residuals: np.ndarray) -> float:
    """Neighbours have independent noise and the same misfit. That shows one far below the noise of a single label."""
    nearest = KDTree(points).query(points, NEIGHBOURS + 1)[1]
    others = nearest != np.arange(len(points))[:, None]
    products = residuals * np.sum(residuals[nearest] * others, axis=1) / others.sum(axis=1)
    # Each pair appears about twice among the products.
    return float(products.mean() - STANDARD_ERRORS * products.std() * math.sqrt(2 / len(points)))

"""How much of a fit's residual is the network's fault, and not the labels' noise."""

import math

import numpy as np

from pide_keras.recipes.fast.neighbours import mean_of_neighbours, scaled_places

NEIGHBOURS, STANDARD_ERRORS = 6, 2.5


def misfit(points: np.ndarray, residuals: np.ndarray, variance: float) -> float:
    """A root mean square that the residuals prove. `variance` is that of a label."""
    # The variance is itself an estimate, so the residuals count only well above it.
    square = np.mean(residuals**2) - 2 * variance
    places = scaled_places(points)
    if places is not None:
        square = max(square, _shared_by_neighbours(places, residuals))
    return math.sqrt(max(square, 0))


def _shared_by_neighbours(places: np.ndarray, residuals: np.ndarray) -> float:
    """Neighbours have independent noise and the same misfit. That shows one far below the noise of a single label."""
    products = residuals * mean_of_neighbours(places, residuals, NEIGHBOURS)
    # Each pair appears about twice among the products.
    return float(products.mean() - STANDARD_ERRORS * products.std() * math.sqrt(2 / len(places)))

"""Give most paths to the points whose labels are noisiest, such as those next to a boundary."""

import numpy as np

from pide_keras.equation.sets import HalfSpaces
from pide_keras.sets.faces import depth_in_layer
from pide_keras.sets.neighbours import mean_of_neighbours, scaled_places

#: The noise of so many neighbours tells a point's own to about a fifth.
NEIGHBOURS = 16
#: Rare events may have spared a whole neighbourhood so far. So each point counts with this share of the mean noise.
LEAST_SHARE = 0.2
#: The shares are used only if they would leave at most this much of the variance.
WORTHWHILE_VARIANCE = 0.8
#: Nearer to a face than this many standard deviations of the points, all distances count alike.
NEAREST = 1e-3


def path_shares(points: np.ndarray, noise: np.ndarray, domain: HalfSpaces | None) -> np.ndarray | None:
    """Each point's share of the paths, or None if even shares do about as well. `noise` is a sample of each's error.

    The mean variance is least if the paths go in proportion to the standard deviations (Neyman's allocation). These are
    read from the neighbours alone. A point whose own luck decided its number of paths would have a biased mean.
    """
    places = scaled_places(points)
    if places is None or not noise.any():
        return None
    if domain is not None:
        places = np.column_stack([places, _depths(domain, points)])
    deviations = np.sqrt(mean_of_neighbours(places, noise**2, NEIGHBOURS))
    shares = np.maximum(deviations, LEAST_SHARE * deviations.mean())
    if not shares.any() or np.mean(noise**2 / shares) * shares.mean() > WORTHWHILE_VARIANCE * np.mean(noise**2):
        return None
    return shares


def _depths(domain: HalfSpaces, points: np.ndarray) -> np.ndarray:
    """The logarithm of the distance to the boundary, so that neighbours lie equally deep in its layer."""
    return np.log(np.maximum(depth_in_layer(domain, points, thickness=1.0), NEAREST)) / 2

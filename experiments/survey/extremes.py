"""The points of a box that uniform ones miss in many dimensions, and the error at the worst point."""

import numpy as np

import pide_keras as pk

#: An error is a share of the value at its point, or of this share of the largest value if that is more.
FLOOR = 0.01
_ALONG_A_DIAGONAL, _CORNERS, _ON_FACES = 11, 16, 12


def extreme_points(region: pk.HalfSpaces, rng: np.random.Generator, slope: np.ndarray | None = None) -> np.ndarray:
    """On the diagonal and on that which follows the `slope`, with one half against the other, in corners, on faces."""
    dim, levels = region.dim, np.linspace(0, 1, _ALONG_A_DIAGONAL)[:, None]
    rises = [np.ones(dim, bool), np.arange(dim) < dim / 2, *([] if slope is None else [slope > 0])]
    diagonals = [np.where(rising, levels, 1 - levels) for rising in rises]
    corners = rng.random((_CORNERS, dim)) < np.linspace(0.05, 0.95, _CORNERS)[:, None]
    on_faces = rng.random((_ON_FACES, dim))
    on_faces[np.arange(_ON_FACES), rng.integers(dim, size=_ON_FACES)] = np.arange(_ON_FACES) % 2
    return np.asarray(region.lower + np.vstack([*diagonals, corners, on_faces]) * (region.upper - region.lower))


def worst_error(values: np.ndarray, truth: np.ndarray) -> float:
    return float(np.max(np.abs(values - truth) / np.maximum(np.abs(truth), FLOOR * np.abs(truth).max())))

"""Find the jumps and kinks of a function of one number."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import ndimage

#: A difference stands out if it is this many times the median of so many around it, and above the rounding.
_OUTSTANDING, _WINDOW, _ROUNDINGS = 10.0, 33, 64
#: Each zoom lays so many cells over a suspect stretch, and keeps two of them.
_ZOOM_CELLS, _ZOOMS = 32, 5
#: In one zoom, the second differences of a smooth function fall 256-fold, and those at a kink 16- to 32-fold.
_KINK_DECAY = 64
#: A jump keeps its size through all zooms.
_LASTING_SHARE = 0.25
_SMALLEST_FEATURE = 1e-9


class Feature(NamedTuple):
    place: float
    is_jump: bool  # or else a kink


def find_features(
    function: Callable[[np.ndarray], np.ndarray],
    positions: np.ndarray,
    values: np.ndarray,
    gap: Callable[[np.ndarray], np.ndarray],
    rounding: float,
    most: int,
) -> list[Feature]:
    """The strongest first. `values` are the function's at smoothly spaced `positions`, and are of order one.

    `gap` gives, for some places, how uncertain they may remain.
    """
    first, last = _suspects(values, rounding)
    low, high = positions[first[:most]], positions[last[:most]]
    if not len(low):
        return []
    rows, bends = np.arange(len(low)), []
    for _ in range(_ZOOMS):
        points = np.linspace(low, high, _ZOOM_CELLS + 1, axis=1)
        seen = function(points.ravel()).reshape(points.shape)
        second = np.abs(np.diff(seen, 2))
        bends.append(second.max(axis=1))
        sharpest = second.argmax(axis=1)
        low, high = points[rows, sharpest], points[rows, sharpest + 2]
    jumps = bends[-1] > _LASTING_SHARE * bends[0]
    kinks = bends[1] * _KINK_DECAY > bends[0]

    low, high = low - gap(low) / 2, high + gap(low) / 2
    return [Feature(roundest(low[n], high[n]), bool(jumps[n])) for n in rows if jumps[n] or kinks[n]]


def _suspects(values: np.ndarray, rounding: float) -> tuple[np.ndarray, np.ndarray]:
    """The indices at the two ends of each stretch in which a first or a second difference stands out."""
    noise = (_ROUNDINGS * rounding + _SMALLEST_FEATURE) * (1 + np.abs(values))
    steps, bends = np.abs(np.diff(values)), np.abs(np.diff(values, 2))
    steep = steps > _OUTSTANDING * ndimage.median_filter(steps, _WINDOW) + noise[1:]
    bent = bends > _OUTSTANDING * ndimage.median_filter(bends, _WINDOW) + noise[1:-1]
    bent &= (bends == ndimage.maximum_filter1d(bends, 3)) & ~steep[1:] & ~steep[:-1]
    cells, nodes = np.flatnonzero(steep), np.flatnonzero(bent) + 1
    order = np.argsort(-np.concatenate([steps[cells], bends[nodes - 1]]) / noise[np.concatenate([cells, nodes])])
    return np.concatenate([cells, nodes - 1])[order], np.concatenate([cells + 1, nodes + 1])[order]


def roundest(low: float, high: float) -> float:
    """The number with the fewest digits between two others. That is most likely the one that the user wrote."""
    middle = (low + high) / 2
    candidates = (0.0, *(float(f"{middle:.{digits}g}") for digits in range(1, 17)))
    return next((each for each in candidates if low <= each <= high), middle)

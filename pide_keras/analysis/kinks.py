"""Kinks and jumps of the terminal condition."""

from dataclasses import dataclass

import numpy as np
import tensorflow as tf

from pide_keras.analysis.dependence import Dependences
from pide_keras.analysis.pilot import STEPS, Pilot, run_pilot
from pide_keras.dynamics.coefficients import Dynamics
from pide_keras.equation.sampling import spread_points
from pide_keras.tensors.derivatives import derivative

CHORDS, NODES, ZOOMS = 32, 33, 3
#: Two zooms shrink a smooth function's change a thousandfold. One that keeps this share has a kink.
LASTING_SHARE = 0.1
ROUNDING = 1e-5


@dataclass(frozen=True)
class Kink:
    """A kink of the terminal condition φ within the region."""

    point: np.ndarray
    #: The mean of |φ| at the end of paths from there, as a share of the range of φ on the region. A network's
    #: error is a share of that range, so the smaller this is, the larger the relative error at the kink.
    width: float


def find_kink(dynamics: Dynamics, states: np.ndarray, orders: tuple[int, ...] = (0, 1)) -> np.ndarray | None:
    """A point at which φ or its slope jumps, on one of the chords between rows of `states`.

    Each zoom follows the largest change. For a smooth function that shrinks with the spacing; at a kink it stays.
    """
    first, second = states[:CHORDS].T[..., None], states[-CHORDS:].T[..., None]
    whole = np.isin(np.arange(dynamics.dim), dynamics.problem.region.integers)
    second = np.where(whole[:, None, None], first, second)
    for order in orders:
        low, width, changes = np.zeros((CHORDS, 1)), 1.0, []
        for _ in range(ZOOMS):
            x = first + (second - first) * (low + width * np.linspace(0, 1, NODES))
            flat = tf.constant(x.reshape(dynamics.dim, -1), dynamics.dtype)
            values = np.asarray(derivative(dynamics.terminal, order, flat)).reshape(-1, CHORDS, NODES)
            if not np.isfinite(values).all():
                return np.asarray(flat)[:, np.isfinite(values).all(axis=0).argmin()]
            change = np.abs(np.diff(values)).max(axis=0)
            changes.append(max(change.max() - ROUNDING * np.abs(values).max(), 0))
            width /= NODES - 1
            low = low + width * change.argmax(axis=1)[:, None]
        if changes[-1] > LASTING_SHARE * changes[0]:
            return x[:, :, :-1].reshape(dynamics.dim, -1)[:, change.argmax()]
    return None


def terminal_jumps(dynamics: Dynamics, pilot: Pilot) -> bool:
    """Whether φ itself jumps where the pilot's paths end, as a digital payoff does.

    Each chord joins one of the lowest or highest values to a random one, so that a rare payment is seen too.
    """
    states = pilot.at_step(STEPS)
    ends, half = np.asarray(states, np.float64).T, CHORDS // 2
    by_value = ends[np.argsort(dynamics.terminal(states), kind="stable")]
    chords = np.vstack([by_value[:half], np.random.default_rng(0).permutation(ends), by_value[-half:]])
    return find_kink(dynamics, chords, orders=(0,)) is not None


def kink_in_region(dynamics: Dynamics, dependences: Dependences) -> Kink | None:
    if dynamics.problem.region.is_point:
        return None
    rng = np.random.default_rng(0)
    points = rng.permutation(spread_points(dynamics.problem.region, 2 * CHORDS, rng))
    point = find_kink(dynamics, points)
    spread = np.ptp(dynamics.terminal(tf.constant(points.T, dynamics.dtype)))
    if point is None or not spread:
        return None
    ends = run_pilot(dynamics, dependences, point[None]).at_step(STEPS)[:, ::2]
    return Kink(point, float(np.nanmean(np.abs(dynamics.terminal(ends))) / spread))

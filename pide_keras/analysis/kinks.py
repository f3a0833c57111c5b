"""Kinks and jumps of the terminal condition."""

from dataclasses import dataclass

import numpy as np
import tensorflow as tf

from pide_keras.analysis.pilot import STEPS, Pilot, run_pilot
from pide_keras.analysis.proofs import Proofs
from pide_keras.dynamics.coefficients import Dynamics
from pide_keras.equation.sampling import spread_points
from pide_keras.tensors.derivatives import derivative

CHORDS, NODES, ZOOMS = 32, 33, 3
#: Two zooms shrink a smooth function's change a thousandfold. One that keeps this share has a kink.
LASTING_SHARE = 0.1
ROUNDING = 1e-5
#: In one zoom, the second differences of a smooth function fall 256-fold, and those at a kink 8- to 32-fold.
RIDGE_CHORDS, RIDGE_DECAY = 256, 64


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


def reward_has_ridges(dynamics: Dynamics, pilot: Pilot) -> bool:
    """Whether a stopping reward jumps, or has a kink that points the holder's way, as a cap does.

    Only there can it be best to stop where u does not meet the reward smoothly.
    """
    assert dynamics.reward is not None
    rng, states = np.random.default_rng(0), np.asarray(pilot.states, np.float64)
    first, second = (states[:, rng.integers(states.shape[1], size=RIDGE_CHORDS), None] for _ in range(2))
    second = np.where(np.isin(np.arange(dynamics.dim), dynamics.problem.region.integers)[:, None, None], first, second)
    t = tf.repeat(rng.choice(np.asarray(pilot.times), RIDGE_CHORDS), NODES)
    low, width, bends = np.zeros((RIDGE_CHORDS, 1)), 1.0, []
    for _ in range(ZOOMS):
        x = first + (second - first) * (low + width * np.linspace(0, 1, NODES))
        values = np.asarray(dynamics.reward(t, tf.constant(x.reshape(dynamics.dim, -1), dynamics.dtype)), np.float64)
        bend = -dynamics.sign * np.diff(values.reshape(RIDGE_CHORDS, NODES), 2) - ROUNDING * np.abs(values).max()
        bends.append(bend.max(axis=1))
        low, width = low + width / (NODES - 1) * bend.argmax(axis=1)[:, None], 2 * width / (NODES - 1)
    return bool((np.array(bends[1:]) > np.maximum(bends[:-1], 0) / RIDGE_DECAY).all(axis=0).any())


def kink_in_region(proofs: Proofs) -> Kink | None:
    dynamics = proofs.dynamics
    if dynamics.problem.region.is_point:
        return None
    rng = np.random.default_rng(0)
    points = rng.permutation(spread_points(dynamics.problem.region, 2 * CHORDS, rng))
    point = find_kink(dynamics, points)
    spread = np.ptp(dynamics.terminal(tf.constant(points.T, dynamics.dtype)))
    if point is None or not spread:
        return None
    ends = run_pilot(proofs, point[None]).at_step(STEPS)[:, ::2]
    return Kink(point, float(np.nanmean(np.abs(dynamics.terminal(ends))) / spread))

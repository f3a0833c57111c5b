"""Whether the terminal condition is smooth enough for its gradient to be handed to f."""

import numpy as np
import tensorflow as tf

from pide_keras.dynamics.coefficients import Dynamics
from pide_keras.kernels import value_and_gradient

_CHORDS, _NODES, _ZOOMS = 32, 33, 3


def has_kink(dynamics: Dynamics, states: np.ndarray) -> bool:
    """Zoom in, along chords between rows of `states`, on the largest change in value and in slope.

    For a smooth function that change shrinks with the spacing. At a kink or a jump it stays.
    """
    first, second = states[:_CHORDS].T[..., None], states[-_CHORDS:].T[..., None]
    for part in (0, 1):
        low, width, changes = np.zeros((_CHORDS, 1)), 1.0, []
        for _ in range(_ZOOMS):
            x = first + (second - first) * (low + width * np.linspace(0, 1, _NODES))
            flat = tf.constant(x.reshape(dynamics.dim, -1), dynamics.dtype)
            values = np.asarray(value_and_gradient(dynamics.terminal, flat)[part]).reshape(-1, _CHORDS, _NODES)
            if not np.isfinite(values).all():
                return True
            change = np.abs(np.diff(values)).max(axis=0)
            changes.append(max(change.max() - 1e-5 * np.abs(values).max(), 0))
            width /= _NODES - 1
            low = low + width * change.argmax(axis=1)[:, None]
        if changes[-1] > 0.1 * changes[0]:
            return True
    return False

"""Turn the Brownian motions so that the first draw does most to the label.

Sobol points integrate a function of one draw far better than one of the sum of many, as a basket's payoff is.
An orthogonal map leaves the law of the motions as it was.
"""

import numpy as np
import tensorflow as tf

from pide_keras import rows
from pide_keras.analysis.facts import Facts
from pide_keras.kernels import stored, value_and_gradient

_LEAST_GAIN = 2.0


def mirror_normal(facts: Facts) -> np.ndarray | None:
    """[motions, 1]: the unit normal of the mirror that swaps the first motion with the main direction of σᵀ∇φ.

    None unless that leaves much less of φ's variation to the other draws.
    """
    if len(facts.motions) < 2:
        return None
    dynamics, pilot = facts.dynamics, facts.pilot
    gradient = np.asarray(value_and_gradient(dynamics.terminal, pilot.states)[1], np.float64)
    volatility = np.asarray(dynamics.volatility(pilot.times, pilot.states))
    effects = volatility * gradient if volatility.ndim == 2 else np.sum(volatility * gradient[:, None], axis=0)
    effects = np.nan_to_num(effects[facts.motions], posinf=0, neginf=0)
    products = effects @ effects.T
    sizes, directions = np.linalg.eigh(products)
    if sizes[:-1].sum() >= (products.trace() - products[0, 0]) / _LEAST_GAIN:
        return None
    normal = directions[:, -1:] * np.copysign(1, directions[0, -1])
    normal[0] += 1
    return normal / np.linalg.norm(normal)


def reflect(draws: tf.Tensor, normal: np.ndarray | None) -> tf.Tensor:
    if normal is None:
        return draws
    mirror = tf.constant(normal, draws.dtype)
    draws = stored(draws)
    return draws - 2 * mirror * stored(rows.total(mirror * draws))

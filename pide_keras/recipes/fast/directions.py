"""The few directions in which a function of many coordinates is more than a quadratic trend.

A network that sees only these has a fraction of the weights, and cannot wiggle in the other directions, where a few
thousand points say little. They are a guess from the terminal condition, which every fit puts to the test.
"""

import numpy as np
import tensorflow as tf

from pide_keras.dynamics.coefficients import Dynamics
from pide_keras.networks.smooth import SQUARES_ABOVE_DIM, SmoothNetwork

#: A few thousand points cannot follow a function of more directions than this any better than one of all.
MOST_DIRECTIONS = 6
#: A direction counts if it holds this share of the strongest one's bending, and of the gradient's size.
LEAST_BENDING, ROUNDING = 1e-2, 1e-4
PROBES = 512
#: The labels' variance is measured to within a few per cent.
VARIANCE_MARGIN = 1.2


def bending_directions(dynamics: Dynamics, points: np.ndarray) -> np.ndarray | None:
    """[directions, dim], for standardised coordinates. None if there are none, or too many."""
    first, second = np.split(points[np.random.default_rng(0).permutation(len(points))[: 2 * PROBES]], 2)

    def gradient(x: np.ndarray) -> np.ndarray:
        found = dynamics.terminal_with_gradient(tf.constant(x.T, dynamics.dtype))[1]
        return np.nan_to_num(np.asarray(found, np.float64).T, posinf=0, neginf=0) * points.std(axis=0)

    # The gradient of a quadratic is linear, and so drops out of a second difference.
    middle = gradient((first + second) / 2)
    _, sizes, directions = np.linalg.svd(gradient(first) + gradient(second) - 2 * middle, full_matrices=False)
    counted = sizes > max(LEAST_BENDING * sizes[0], ROUNDING * np.linalg.norm(middle))
    return directions[counted] if 0 < counted.sum() <= MOST_DIRECTIONS else None


def input_basis(network: SmoothNetwork, dynamics: Dynamics, points: np.ndarray) -> np.ndarray | None:
    """[directions, inputs]: mixtures of the first layer's inputs, with unit variance on the `points`."""
    if network.coordinates != "all" or network.dim <= SQUARES_ABOVE_DIM or not network.trend:
        return None
    directions = bending_directions(dynamics, points)
    if directions is None:
        return None
    inputs = np.asarray(network.array_inputs()(points)[0], np.float64)
    basis = np.zeros((len(directions), len(inputs)))
    basis[:, : network.dim] = directions
    return basis / (basis @ inputs).std(axis=1, keepdims=True)


def keeps_to(basis: np.ndarray, network: SmoothNetwork) -> bool:
    """Whether the first layer sees nothing but the basis."""
    kernel = np.asarray(network.first.kernel, np.float64)
    rest = kernel - basis.T @ (np.linalg.pinv(basis.T) @ kernel)
    return bool(np.linalg.norm(rest) <= ROUNDING * np.linalg.norm(kernel))


def is_too_narrow(loss: float, variance: float, allowed: float) -> bool:
    """Whether a mean squared residual exceeds the labels' `variance` by more than chance and what is `allowed`."""
    return loss > VARIANCE_MARGIN * variance + allowed**2


def for_all_inputs(basis: np.ndarray, weights: np.ndarray, width: int) -> np.ndarray:
    """The same network's weights, in the order of `LevenbergMarquardt`, for a fit without the basis."""
    kernel, rest = np.split(weights, [len(basis) * width])
    return np.concatenate([(basis.T @ kernel.reshape(-1, width)).ravel(), rest])

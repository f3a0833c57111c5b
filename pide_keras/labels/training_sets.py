"""Where each network is trained (Remark 5.1 of the paper)."""

import numpy as np
import tensorflow as tf

from pide_keras import kernels
from pide_keras.analysis.facts import Structure
from pide_keras.dynamics.coefficients import Dynamics
from pide_keras.equation.problem import Problem
from pide_keras.equation.sampling import spread_points
from pide_keras.equation.sets import Box, HalfSpaces, face_distances
from pide_keras.kernels import value_and_gradient
from pide_keras.paths.choice import choose_scheme
from pide_keras.randomness.noise import Noise, block_seed, stream_seed

_BLOCK = 4_096
_RESTING_SHARE = 0.2


def gradient_drift(dynamics: Dynamics, x: np.ndarray) -> np.ndarray:
    """∂f/∂grad on the terminal condition at the rows of x: where a control would move the state."""
    problem = dynamics.problem
    if problem.nonlinearity is None:
        return np.zeros_like(x)
    states = tf.constant(x, dynamics.dtype)
    t = tf.fill([len(x)], tf.constant(problem.horizon, dynamics.dtype))
    u, grad = value_and_gradient(lambda x: dynamics.terminal(tf.transpose(x)), states)
    guard, f = problem.guard or (lambda t, x, u, grad: grad), problem.nonlinearity
    drift = value_and_gradient(lambda grad: f(t, states, u, guard(t, states, u, grad)), grad)[1]
    return np.nan_to_num(np.asarray(drift, np.float64), posinf=0, neginf=0)


def uses_gradient(problem: Problem) -> bool:
    """Whether f is computed from its last argument."""
    if problem.nonlinearity is None:
        return False
    x = tf.constant(spread_points(problem.region, 2, np.random.default_rng(0)), problem.dtype)
    grad = tf.ones_like(x)
    with tf.GradientTape() as tape:
        tape.watch(grad)
        source = problem.nonlinearity(tf.zeros_like(x[:, 0]), x, tf.ones_like(x[:, 0]), grad)
    return tape.gradient(source, grad) is not None


class TrainingSets:
    """The set at time t follows the law of X_t, started from the region and a margin around it.

    A fifth of the points stay at their start, as do those that leave the domain, so that the region
    itself stays covered. Half of the others also drift as the control at the horizon would move them.
    """

    def __init__(self, structure: Structure, margin: float, seed: int) -> None:
        self.structure, self.problem = structure, structure.dynamics.problem
        self.seed = seed
        self._steered = uses_gradient(self.problem)
        self._extra = margin * self._typical_lengths()
        self._scheme = choose_scheme(structure, "bridge", None)
        self._move = kernels.graph(self._move_block)

    def _typical_lengths(self) -> np.ndarray:
        region = self.problem.region
        lengths = region.upper - region.lower
        if self._steered:  # f needs a slope even in a coordinate that neither the region nor the noise spreads
            still = np.ptp(np.asarray(self.structure.pilot.states), axis=1) == 0
            lengths = np.where(still, np.maximum(np.abs(region.lower), 1), lengths)
        return lengths

    def _starts(self, count: int, rng: np.random.Generator) -> np.ndarray:
        region, domain = self.problem.region, self.problem.domain
        # A margin never crosses zero, where rates and square roots stop making sense.
        lower = np.where(
            region.lower >= 0, np.maximum(region.lower - self._extra, region.lower / 2), region.lower - self._extra
        )
        upper = region.upper + self._extra
        if domain is not None:
            lower, upper = np.maximum(lower, domain.lower), np.minimum(upper, domain.upper)
        wide = Box(lower, upper)
        return spread_points(wide if domain is None or isinstance(domain, Box) else wide & domain, count, rng)

    def _move_block(self, x: tf.Tensor, push: tf.Tensor, time: tf.Tensor, seed: tf.Tensor) -> tf.Tensor:
        scheme = self._scheme
        paths = scheme.start(0 * time, x)
        paths = paths._replace(push=push) if self._steered else paths
        paths = scheme.advance(paths, 0 * time, time, Noise(seed, _BLOCK, x.dtype, xla=False))
        return tf.where(paths.alive, paths.state, x)

    def points(self, time: float, count: int, *, edges: bool = False) -> np.ndarray:
        """[count, dim]. With `edges`, t=0 has more points at the region's sides, where a fit is worst."""
        rng = np.random.default_rng([self.seed, 1])
        if time == 0:
            return spread_points(self.problem.region, count, rng, edges=0.5 * edges)
        starts = self._starts(-(-count // _BLOCK) * _BLOCK, rng)
        dtype, seed = self.structure.dynamics.dtype, stream_seed(self.seed, 1)
        moved = []
        for block, x in enumerate(np.split(starts, len(starts) // _BLOCK)):
            push = gradient_drift(self.structure.dynamics, x) * np.maximum(rng.uniform(-1, 1, (_BLOCK, 1)), 0)
            push = self._limit(push, time)
            inputs = (tf.constant(value, dtype) for value in (x.T, push.T, time))
            moved.append(np.asarray(self._move(*inputs, block_seed(seed, block)), np.float64).T)
        region = self.problem.region
        resting = rng.random((len(starts), 1)) < _RESTING_SHARE * (region.upper > region.lower).any()
        return np.where(resting, starts, np.concatenate(moved))[:count]

    def _limit(self, push: np.ndarray, time: float) -> np.ndarray:
        """A control frozen for so long overshoots; it may move the state by half the pilot's range."""
        reach = (np.ptp(np.asarray(self.structure.pilot.states), axis=1) + self._extra) / (2 * time)
        return np.clip(push, -reach, reach)


def touches(domain: HalfSpaces, points: np.ndarray) -> bool:
    distances = face_distances(domain, points)
    return bool((distances.min(axis=0) < 0.01 * distances.std(axis=0)).any())


def towards_faces(domain: HalfSpaces, points: np.ndarray) -> np.ndarray:
    """Fill the boundary layer at all scales, and the corners, which hold almost no volume.

    Every third point moves towards its nearest face, and every twelfth towards where its nearest two meet.
    """
    distances, index = face_distances(domain, points), np.arange(len(points))
    reach = 2 * distances.std(axis=0)
    kept = np.random.default_rng(0).uniform(0.05, 1, (len(points), 1)) ** 2
    for count, chosen in ((1, index % 3 == 0), (2, index % 12 == 1)):
        faces = np.argsort(distances, axis=1)[:, :count]
        gaps = np.take_along_axis(distances, faces, axis=1)
        moved = points + (1 - kept) * (np.linalg.pinv(domain.normals[faces]) @ gaps[..., None])[..., 0]
        usable = chosen & (gaps < reach[faces]).all(axis=1) & (face_distances(domain, moved) > 0).all(axis=1)
        points = np.where(usable[:, None], moved, points)
    return points

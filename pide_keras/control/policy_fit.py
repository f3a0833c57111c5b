"""Fit a policy network to the best actions at many points."""

from collections.abc import Callable
from itertools import islice
from typing import Any

import numpy as np
import tensorflow as tf

from pide_keras.control.maximum import Maximum
from pide_keras.control.switches import AT, distances, isolated_corner
from pide_keras.equation.problem import Problem
from pide_keras.equation.sets import Box
from pide_keras.networks.base import built, copy_of
from pide_keras.networks.levenberg import LevenbergMarquardt, Outliers, initial_weights
from pide_keras.networks.policy import PolicyNetwork
from pide_keras.networks.smooth import SmoothNetwork
from pide_keras.sets.faces import nearby_faces
from pide_keras.sets.levels import indicator_levels
from pide_keras.tensors.projection import Projection

Gain = Callable[[np.ndarray], np.ndarray]  # from [m, points] actions to the Hamiltonian, with the sign to maximise

#: An error in the action costs only its square in u, so a policy needs fewer units than u does.
WIDTH, WIDTH_FOR_MANY_ACTIONS, MANY_ACTIONS = 8, 4, 4
COLD_ITERATIONS, WARM_ITERATIONS = 40, 10
#: A fit stops once its residuals are this share of the action's size.
NEGLIGIBLE_ERROR = 2e-3
#: From this quantile of the stakes on, a point has the full weight. Where the action hardly matters, it still has
#: the least weight, so that the policy stays calm there.
HIGH_STAKES, LEAST_WEIGHT = 0.9, 0.03
#: A fitted action is tried higher and lower by these multiples of its usual error, and is moved if that removes
#: this share of what it loses.
SHIFTS, WORTH_SHIFTING = (-4, -2, -1, -0.5, 0.5, 1, 2, 4), 0.25


def actions_of(policy: PolicyNetwork, points: np.ndarray) -> np.ndarray:
    """[m, points]."""
    return np.asarray(policy.act(tf.constant(points, policy.variable_dtype)), np.float64).T


class PolicyFitter:
    """Keeps one small network for each action and one for the switch, so that each fit can start from the last."""

    def __init__(self, problem: Problem, allowed: Projection, region_points: np.ndarray) -> None:
        box = Box(allowed.lower, allowed.upper)
        width = WIDTH if box.dim <= MANY_ACTIONS else WIDTH_FOR_MANY_ACTIONS
        shape: dict[str, Any] = {
            "dim": problem.process.dim,
            "faces": nearby_faces(problem.domain, region_points),
            "levels": indicator_levels(problem.region.integers, region_points),
            "dtype": problem.dtype,
        }
        self.box, self._blank = box, PolicyNetwork(**allowed.describe(), width=width * (box.dim + 1), **shape)
        built(self._blank)
        self._parts = [built(SmoothNetwork(width=width, **shape)) for _ in range(box.dim + 1)]
        self._prior = initial_weights(self._parts[0], np.random.default_rng(0))
        #: The one that the last policy switches to.
        self.corner: np.ndarray | None = None

    def fit(self, points: np.ndarray, best: Maximum, gain: Gain, *, warm: bool) -> PolicyNetwork:
        box, policy, weights = self.box, copy_of(self._blank), _weights(best.stakes)
        corner = isolated_corner(best.actions, weights, box)
        warm = warm and np.array_equal(np.asarray(corner), np.asarray(self.corner))
        self.corner, smooth = corner, np.ones(len(points), bool)
        if corner is not None:
            smooth = distances(best.actions, corner[:, None], box.upper - box.lower) > AT
        for part in self._parts:
            part.adapt(points)
        for axis, actions in enumerate(best.actions[:, smooth]):
            at_bound = 1.0 * (actions >= box.upper[axis]) - (actions <= box.lower[axis])  # the policy clips the rest
            self._train(self._parts[axis], points[smooth], actions, weights[smooth], at_bound, warm=warm)
        policy.join(self._parts)
        policy.drop_switch()
        shifts = self._shifts(actions_of(policy, points), best, gain, smooth)
        policy.shift(shifts)
        if corner is None:
            return policy

        without_switch = actions_of(policy, points)
        advantage = np.nan_to_num(gain(corner[:, None] + 0 * without_switch) - gain(without_switch))
        side = np.where(advantage > 0, 1.0, -1.0)
        self._train(self._parts[-1], points, side, _weights(np.abs(advantage)), side, warm=False)
        policy.join(self._parts)
        policy.shift(shifts)
        policy.corner.assign(corner[:, None])
        return policy

    def _train(
        self,
        part: SmoothNetwork,
        points: np.ndarray,
        labels: np.ndarray,
        weights: np.ndarray,
        open_side: np.ndarray,
        *,
        warm: bool,
    ) -> None:
        options: dict[str, Any] = {"warm": warm, "emphasis": weights, "open_side": open_side}
        optimiser = LevenbergMarquardt(part, points, labels, self._prior, **options)
        # Far out, u is extrapolated and the best action against it may be absurd. Those count as outliers.
        losses = optimiser.iterate(NEGLIGIBLE_ERROR**2 * np.mean(labels**2), Outliers())
        list(islice(losses, WARM_ITERATIONS if warm else COLD_ITERATIONS))
        optimiser.write()

    def _shifts(self, fitted: np.ndarray, best: Maximum, gain: Gain, used: np.ndarray) -> np.ndarray:
        """The best action may lie at a cliff, as a retention does that equals the capital. Stay on its safe side."""
        shifts = np.zeros(self.box.dim)

        def loss(shifts: np.ndarray) -> float:
            return float(np.nansum((best.values - gain(fitted + shifts[:, None]))[used]))

        least = (1 - WORTH_SHIFTING) * loss(shifts)
        for axis, errors in enumerate(np.abs(fitted - best.actions)[:, used]):
            if self.box.dim > MANY_ACTIONS or not errors.any():
                continue
            step = np.median(errors[errors > 0]) * np.eye(self.box.dim)[axis]
            for trial in [shifts + multiple * step for multiple in SHIFTS]:
                if (found := loss(trial)) < least:
                    shifts, least = trial, found
        return shifts


def _weights(stakes: np.ndarray) -> np.ndarray:
    return np.sqrt(stakes.clip(0) / (np.quantile(stakes, HIGH_STAKES) + 1e-300)).clip(LEAST_WEIGHT, 1)

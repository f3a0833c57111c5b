"""Find the policy that is best against a given u: maximise the Hamiltonian at many points, and fit networks to that."""

from itertools import islice
from typing import Any

import numpy as np
import tensorflow as tf

from pide_keras.dynamics.coefficients import Dynamics
from pide_keras.equation.problem import Problem
from pide_keras.equation.sampling import spread_points
from pide_keras.networks.base import Network, built, copy_of
from pide_keras.networks.levenberg import LevenbergMarquardt, initial_weights
from pide_keras.networks.policy import PolicyNetwork
from pide_keras.networks.smooth import SmoothNetwork
from pide_keras.recipes.fast.architecture import indicator_levels
from pide_keras.stepping.answers import Columns
from pide_keras.stepping.hamiltonian import Hamiltonian
from pide_keras.stepping.maximum import Maximum, maximise

#: An error in the action costs only its square in u, so a policy needs fewer points and units than u does.
POINTS_ON_A_LINE, POINTS, WIDTH, WIDTH_FOR_MANY_ACTIONS, MANY_ACTIONS = 512, 1_024, 8, 4, 4
COLD_ITERATIONS, WARM_ITERATIONS = 40, 10
#: A fit stops once its residuals are this share of the action's size.
NEGLIGIBLE_ERROR = 2e-3
#: Where the action hardly matters, it still has this weight in the fit, so that the policy stays calm there.
LEAST_WEIGHT = 0.03


class PolicySearch:
    """`played` is the policy that the problem's paths follow. Giving it other weights changes no graph."""

    def __init__(self, problem: Problem) -> None:
        assert problem.control is not None
        self.problem, self.control, self.dynamics = problem, problem.control, Dynamics(problem)
        actions, dim = self.control.actions, problem.process.dim
        self.count = POINTS_ON_A_LINE if dim == 1 else POINTS
        self._points = spread_points(problem.region, self.count, np.random.default_rng(0))
        self._width = WIDTH if actions.dim <= MANY_ACTIONS else WIDTH_FOR_MANY_ACTIONS
        levels = indicator_levels(problem.region.integers, self._points)
        shape: dict[str, Any] = {"dim": dim, "faces": [], "levels": levels, "dtype": problem.dtype}
        self.played = PolicyNetwork(actions.lower, actions.upper, width=self._width * actions.dim, **shape)
        built(self.played)
        self._parts = [built(SmoothNetwork(width=self._width, **shape)) for _ in range(actions.dim)]
        self._prior = initial_weights(self._parts[0], np.random.default_rng(0))
        self._later: tuple[Network, Hamiltonian] | None = None
        self._seed = 0

        greedy = self._maximum(self._hamiltonian(self.dynamics.terminal, compiled=False), problem.horizon, None)
        #: The best policy against the terminal condition on the region, and its usual action.
        self.greedy, self.usual_action = self._fit(greedy, warm=False), np.median(greedy.actions, axis=1)
        self.played.hold(self.usual_action)

    def search_at(self, points: np.ndarray, seed: int) -> None:
        """Begin a solve, in which policies are fitted at these points."""
        self._points, self._seed, self._later = points[: self.count], seed, None

    def best_against(self, u: Network, time: float, before: PolicyNetwork | None) -> PolicyNetwork:
        """`before` is the policy that was found last, from which the search starts."""
        if self._later is None:
            slot = copy_of(u)
            self._later = slot, self._hamiltonian(slot.predict_columns, compiled=True)
        self._later[0].set_weights(u.get_weights())
        return self._fit(self._maximum(self._later[1], time, before), warm=before is not None)

    def _hamiltonian(self, u: Columns, *, compiled: bool) -> Hamiltonian:
        return Hamiltonian(self.dynamics, u, self.control.actions.dim, compiled=compiled)

    def _maximum(self, hamiltonian: Hamiltonian, time: float, before: PolicyNetwork | None) -> Maximum:
        box, dtype, sign = self.control.actions, self.problem.dtype, 1 if self.control.goal == "max" else -1
        start = np.repeat((box.lower + box.upper)[:, None] / 2, len(self._points), axis=1)
        if before is not None:
            start = np.asarray(before.act(tf.constant(self._points, dtype)), np.float64).T
        rng = np.random.default_rng([self._seed, 7, round(time / self.problem.horizon * 10**6)])
        terms = hamiltonian.terms(time, self._points, start, rng)
        return maximise(
            lambda a: sign * np.asarray(hamiltonian.evaluate(terms, tf.constant(a, dtype)), float), box, start
        )

    def _fit(self, best: Maximum, *, warm: bool) -> PolicyNetwork:
        weights = np.sqrt(best.stakes.clip(0) / (np.quantile(best.stakes, 0.75) + 1e-300)).clip(LEAST_WEIGHT, 1)
        for part, actions in zip(self._parts, best.actions, strict=True):
            part.adapt(self._points)
            optimiser = LevenbergMarquardt(part, self._points, actions, self._prior, warm=warm, emphasis=weights)
            # Far out, u is extrapolated and the best action against it may be absurd. Those count as outliers.
            losses = optimiser.iterate(NEGLIGIBLE_ERROR**2 * np.mean(actions**2), outlier_noise=0.0)
            list(islice(losses, WARM_ITERATIONS if warm else COLD_ITERATIONS))
            optimiser.write()
        policy = copy_of(self.played)
        policy.join(self._parts)
        return policy

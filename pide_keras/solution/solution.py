"""The result of `solve`."""

import os
import warnings
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from pide_keras import arguments
from pide_keras.equation.problem import Problem
from pide_keras.equation.sets import Box, HalfSpaces
from pide_keras.errors import ExtrapolationWarning
from pide_keras.networks.base import Network
from pide_keras.solution.evaluation import Evaluator

if TYPE_CHECKING:
    from pide_keras.solution.check import ErrorEstimate

MAX_RESULT_ENTRIES = 2**28
_STENCIL = 4


class Solution:
    """u(t, x) as one Keras model for each time of a grid, with cubic interpolation between them.

    Attributes:
        times: the grid, from 0 upwards.
        networks: the Keras model at each of those times.
        report: how the solve went, as plain data.
        horizon, region, domain: those of the problem.
    """

    def __init__(
        self,
        networks: Sequence[Network],
        times: Sequence[float],
        *,
        horizon: float,
        grading: int,
        region: HalfSpaces,
        domain: HalfSpaces | None,
        training_sets: Sequence[Box],
        report: dict[str, Any],
    ) -> None:
        self.networks, self.times = tuple(networks), arguments.real_array("times", times)
        self.horizon, self.region, self.domain, self.report = horizon, region, domain, report
        self._grading, self._training_sets = grading, tuple(training_sets)
        self._evaluate = Evaluator()

    @property
    def converged(self) -> bool:
        return self.report["warning"] is None

    def __repr__(self) -> str:
        when = "t=0" if len(self.times) == 1 else f"{len(self.times)} times in [0, {self.horizon:g}]"
        rule = f", {self.report['rule']} rule" if self.report["rule"] else ""
        return (
            f"<Solution in {self.region.dim} dimension{'s' * (self.region.dim > 1)} at {when}: "
            f"{self.report['recipe']['name']} recipe{rule}, seed {self.report['seed']}, "
            f"{self.report['seconds']:.3g} s, {'converged' if self.converged else 'NOT converged'}>"
        )

    def __call__(self, x: Any, t: Any = 0.0) -> np.ndarray:
        """u as [batch], for x of shape [batch, dim] and one time, or one for each point."""
        return self._derivative(0, x, t)

    def gradient(self, x: Any, t: Any = 0.0) -> np.ndarray:
        """∇u as [batch, dim]."""
        return self._derivative(1, x, t)

    def hessian(self, x: Any, t: Any = 0.0) -> np.ndarray:
        """The second derivatives in x as [batch, dim, dim]."""
        return self._derivative(2, x, t)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a folder that `load` opens. A save that fails leaves an earlier one there whole."""
        from pide_keras.solution.storage import save

        save(self, path)

    def check(self, problem: Problem, *, effort: float = 1.0, progress: bool = True) -> "ErrorEstimate":
        """Estimate the error at t=0 without a reference, from one or two more solves of `problem`.

        They use the fast recipe, at `effort` times this solution's own.
        """
        from pide_keras.solution.check import check

        return check(self, problem, effort, progress)

    def plot_section(self, axis: int = 0, at: Any = None, t: float = 0.0, ax: Any = None) -> Any:
        """Draw u along one coordinate through the point `at`, by default the region's centre. Returns the axes."""
        from pide_keras.solution.plots import plot_section

        return plot_section(self, axis, at, t, ax)

    def plot_surface(self, axes: tuple[int, int] = (0, 1), at: Any = None, t: float = 0.0, ax: Any = None) -> Any:
        """Draw u over two coordinates, with the others as in `at`. Returns the three-dimensional axes."""
        from pide_keras.solution.plots import plot_surface

        return plot_surface(self, axes, at, t, ax)

    def _derivative(self, order: int, x: Any, t: Any) -> np.ndarray:
        dim = self.region.dim
        if (
            hasattr(x, "__len__")
            and getattr(x, "shape", None) != ()
            and len(x) * dim ** max(order, 1) > MAX_RESULT_ENTRIES
        ):
            raise ValueError(
                f"{len(x):,} points need more than the limit of {MAX_RESULT_ENTRIES:,} numbers; evaluate them in parts."
            )
        x = arguments.points(x, dim)
        first, weights = self._interpolation(self._checked_times(t, len(x)))
        result = np.zeros((len(x), *[dim] * order), self.networks[0].variable_dtype)
        covered = self.region.contains(x)
        for index, network in enumerate(self.networks):
            weight = np.sum(weights * (first[:, None] + np.arange(weights.shape[1]) == index), axis=1)
            if not weight.any():
                continue
            used = slice(None) if weight.all() else np.flatnonzero(weight)
            result[used] += weight[used].reshape(-1, *[1] * order) * self._evaluate(network, order, x[used])
            if index:
                covered[used] |= (weight[used] > 0.25) & self._training_sets[index].contains(x[used])
        if not np.isfinite(result).all():
            raise ValueError("x lies so far outside the trained region that the network overflows.")
        self._warn_of_extrapolation(x, covered, order > 0 and not first.any() and bool(weights[:, 0].any()))
        return result

    def _checked_times(self, t: Any, count: int) -> np.ndarray:
        times = arguments.real_array("t", t)
        if times.shape not in ((), (count,)):
            raise ValueError(f"t must be one time or one for each point, [{count}]; got shape {list(times.shape)}.")
        outside = (times < -1e-6 * self.horizon) | (times > (1 + 1e-6) * self.horizon)
        if outside.any():
            raise ValueError(f"t = {times[outside].flat[0]:g} is outside the horizon [0, {self.horizon:g}].")
        if len(self.times) == 1 and times.any():
            raise ValueError("This solution is for t=0 only. For all of [0, T], use solve(problem, time_steps=10).")
        return np.clip(times.reshape(-1), 0, self.horizon)

    def _interpolation(self, t: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For each time, the first of the grid times around it, and their Lagrange weights."""
        steps, nodes = len(self.times) - 1, min(_STENCIL, len(self.times))
        position = steps * (1 - (1 - t / self.horizon) ** (1 / self._grading))
        position = np.where(np.abs(position - position.round()) < 1e-6 * steps, position.round(), position)
        first = np.clip(position.astype(int) - 1, 0, steps + 1 - nodes)
        weights = np.ones((len(t), nodes))
        for node in range(nodes):
            for other in set(range(nodes)) - {node}:
                weights[:, node] *= (position - first - other) / (node - other)
        return first, weights

    def _warn_of_extrapolation(self, x: np.ndarray, covered: np.ndarray, slope_at_start: bool) -> None:
        messages = []
        if self.domain is not None and len(self.times) > 1:
            covered &= self.domain.contains(x)
        if not covered.all():
            messages.append(
                f"{np.sum(~covered):,} of {len(x):,} points lie outside the trained region, such as "
                f"{x[~covered][0]}. Their values are extrapolated; solve on a wider region."
            )
        flat = np.flatnonzero(self.region.lower == self.region.upper)
        if slope_at_start and flat.size:
            messages.append(
                f"The region has no extent in coordinates {np.array2string(flat, threshold=8)}, so derivatives in "
                "those directions were not trained at t=0. Solve on a wider region."
            )
        for message in messages:
            warnings.warn(message, ExtrapolationWarning, stacklevel=4)

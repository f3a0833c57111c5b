"""The result of `solve`."""

import math
import os
from dataclasses import replace
from typing import Any

import numpy as np

from pide_keras import arguments
from pide_keras.catalogue import restore_recipe
from pide_keras.equation.problem import Problem
from pide_keras.equation.sets import Box, describe, face_distances
from pide_keras.solution import decisions, plots, storage
from pide_keras.solution.coverage import Coverage
from pide_keras.solution.evaluation import Evaluator, formula_at
from pide_keras.solution.formula import Formula, as_formula
from pide_keras.solution.interpolation import ROUNDING, Interpolation
from pide_keras.solution.report import Report
from pide_keras.stepping.answers import Answer
from pide_keras.verification.estimate import ErrorEstimate, Solved, estimate_error

MAX_RESULT_ENTRIES = 2**28


class Solution:
    """u(t, x) as one Keras model for each time of a grid, with cubic interpolation between them.

    Attributes:
        times: the grid, from 0 upwards.
        networks: the Keras model at each of those times.
        report: how the solve went, as plain data.
        horizon, region, domain: those of the problem.
    """

    def __init__(self, contents: storage.Contents) -> None:
        self._answer, self.report = contents.answer, contents.report
        self.networks, self.times = tuple(self._answer.networks), self._answer.times
        self.horizon, self.region, self.domain = contents.horizon, contents.region, contents.domain
        self._contents = contents
        self._interpolation = Interpolation(self.times, contents.horizon, contents.grading, contents.breaks)
        self._evaluate, self._coverage = Evaluator(self._answer), Coverage(contents)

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
        """u as [batch], for x of shape [batch, dim] and one time, or one for each point.

        In one dimension x may be a flat list, or a number, which gives a number.
        """
        values = self._derivative(0, x, t)
        return values[0] if len(values) == 1 and not np.ndim(x) else values

    def gradient(self, x: Any, t: Any = 0.0) -> np.ndarray:
        """∇u as [batch, dim]."""
        return self._derivative(1, x, t)

    def hessian(self, x: Any, t: Any = 0.0) -> np.ndarray:
        """The second derivatives in x as [batch, dim, dim]."""
        return self._derivative(2, x, t)

    def stops(self, x: Any, t: Any = 0.0) -> np.ndarray:
        """[batch] of bool: whether it is best to stop now. Between the dates of a Bermudan right it never is."""
        if self._answer.exercise is None:
            raise ValueError("This solution has no stopping right; its problem needs stopping=pk.Stopping(...).")
        x, times = self._for_decisions(x, t)
        return decisions.stops(self._answer, times, x) & ~self._has_boundary_value(x)

    def policy(self, x: Any, t: Any = 0.0) -> np.ndarray:
        """The best action as [batch, m]."""
        if not self._answer.has_policy:
            raise ValueError("This solution has no policy; its problem needs control=pk.Control(...).")
        x, times = self._for_decisions(x, t)
        return decisions.policy(self._answer, self._contents.breaks, times, x)

    def _for_decisions(self, x: Any, t: Any) -> tuple[np.ndarray, np.ndarray]:
        x = arguments.points(x, self.region.dim)
        times = np.broadcast_to(self._checked_times(t, len(x)), len(x))
        self._require_whole(x)
        self._coverage.of_decisions(x, times)
        return x, times

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a folder that `load` opens. A save that fails leaves an earlier one there whole."""
        storage.write(replace(self._contents, report=self.report), path)

    def check(self, problem: Problem, *, effort: float = 1.0, progress: bool = True) -> ErrorEstimate:
        """Estimate the error at t=0 without a reference, from one or two more solves and a long audit.

        The solves use the fast recipe, at `effort` times this solution's own.
        """
        require_same_problem(self, problem)
        report = self.report
        solved = Solved(
            recipe=restore_recipe(report["recipe"]),
            seed=report["seed"],
            rule=report["rule"],
            time_steps=report["time_steps"],
            answer=self._answer,
            noise=report["fits"][-1]["noise"],
            misfit=report["fits"][-1]["misfit"],
        )
        return estimate_error(problem, solved, arguments.positive("effort", effort), progress)

    def plot_section(self, axis: int = 0, at: Any = None, t: float = 0.0, ax: Any = None) -> Any:
        """Draw u along one coordinate through the point `at`, by default the region's centre. Returns the axes."""
        return plots.plot_section(self, axis, at, t, ax)

    def plot_surface(self, axes: tuple[int, int] = (0, 1), at: Any = None, t: float = 0.0, ax: Any = None) -> Any:
        """Draw u over two coordinates, with the others as in `at`. Returns the three-dimensional axes."""
        return plots.plot_surface(self, axes, at, t, ax)

    def plot_exercise_region(self, axis: int = 0, at: Any = None, ax: Any = None) -> Any:
        """Shade where it is best to stop, over time and along one coordinate. Returns the axes."""
        return plots.plot_exercise_region(self, axis, at, ax)

    def plot_policy(self, axis: int = 0, at: Any = None, t: float = 0.0, ax: Any = None) -> Any:
        """Draw each action along one coordinate. Returns the axes."""
        return plots.plot_policy(self, axis, at, t, ax)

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
        times = self._checked_times(t, len(x))
        self._require_whole(x)
        known = self._has_boundary_value(x)
        if not known.any():
            return self._inside(order, x, times)
        assert self._contents.boundary is not None
        times = np.broadcast_to(times, len(x))
        result = np.empty((len(x), *[dim] * order), self._dtype)
        result[known] = formula_at(self._contents.boundary, order, times[known], x[known], self._dtype)
        result[~known] = self._inside(order, x[~known], times[~known])
        return result

    @property
    def _dtype(self) -> str:
        return self.networks[0].variable_dtype

    def _require_whole(self, x: np.ndarray) -> None:
        for axis in self.region.integers:
            if (fractions := x[:, axis] % 1).any():
                raise ValueError(f"Coordinate {axis} takes whole values only, got {x[fractions.argmax(), axis]:g}.")

    def _has_boundary_value(self, x: np.ndarray) -> np.ndarray:
        """Where the region touches the boundary, u is its limit from inside, which need not be the boundary value."""
        if self.domain is None or self._contents.boundary is None:
            return np.zeros(len(x), bool)
        return (face_distances(self.domain, x) <= 0).any(axis=1) & ~self.region.contains(x)

    def _inside(self, order: int, x: np.ndarray, times: np.ndarray) -> np.ndarray:
        """Interpolation in time may dip below a reward that can be had at once."""
        result, exercise = self._from_networks(order, x, times), self._answer.exercise
        if exercise is not None and not order and len(x):
            times = np.broadcast_to(times, len(x))
            reward = formula_at(exercise.reward, 0, times, x, self._dtype)
            result = np.where(self._answer.allows(times), np.maximum(result, reward), result)
        return result

    def _from_networks(self, order: int, x: np.ndarray, times: np.ndarray) -> np.ndarray:
        first, weights = self._interpolation.weights(times)
        result = np.zeros((len(x), *[self.region.dim] * order), self._dtype)
        used_weights = {}
        for index, time in enumerate(self.times):
            weight = np.sum(weights * (first[:, None] + np.arange(weights.shape[1]) == index), axis=1)
            if not weight.any():
                continue
            used_weights[index] = weight = np.broadcast_to(weight, len(x))
            # After a date of a Bermudan right, the value at that date no longer includes stopping there.
            after = (times > time + ROUNDING * self.horizon) & (self._answer.exercise is not None)
            for waiting in np.unique(after):
                used = np.flatnonzero(weight * (after == waiting))
                values = self._evaluate(index, bool(waiting), order, x[used])
                result[used] += weight[used].reshape(-1, *[1] * order) * values
        if not np.isfinite(result).all():
            raise ValueError("x lies so far outside the trained region that the network overflows.")
        self._coverage.of_values(x, used_weights, order)
        return result

    def _checked_times(self, t: Any, count: int) -> np.ndarray:
        times = arguments.real_array("t", t)
        if times.shape not in ((), (count,)):
            raise ValueError(f"t must be one time or one for each point, [{count}]; got shape {list(times.shape)}.")
        if self.horizon == math.inf and (times >= 0).all():
            return np.zeros(1)
        outside = (times < -ROUNDING * self.times[-1]) | (times > (1 + ROUNDING) * self.horizon)
        if outside.any():
            raise ValueError(f"t = {times[outside].flat[0]:g} is outside the horizon [0, {self.horizon:g}].")
        if len(self.times) == 1 and times.any():
            raise ValueError("This solution is for t=0 only. For all of [0, T], use solve(problem, time_steps=10).")
        return np.clip(times.reshape(-1), 0, self.horizon)


def require_same_problem(solution: Solution, problem: Problem, *, anywhere: bool = False) -> Answer:
    """The solution's answer, if it may be to this problem. With `anywhere`, the regions may differ."""
    if not isinstance(problem, Problem):
        raise ValueError(f"check needs the Problem that was solved, got {problem!r:.80}.")
    answer, exercise = solution._answer, solution._answer.exercise
    for name, solved, given in (
        ("dimension", solution.region.dim, problem.region.dim),
        ("horizon", solution.horizon, problem.horizon),
        ("region", anywhere or describe(solution.region), anywhere or describe(problem.region)),
        ("domain", solution.domain and describe(solution.domain), problem.domain and describe(problem.domain)),
        ("nonlinearity", solution.report["rule"] is None, problem.nonlinearity is None),
        ("stopping", exercise and [exercise.dates], problem.stopping and [problem.stopping.times]),
        ("control", answer.companions[0].bounds if answer.has_policy else None, _bounds(problem)),
        ("dtype", answer.dtype if answer.companions else problem.dtype, problem.dtype),
    ):
        if solved != given:
            raise ValueError(f"This problem's {name} is not that of the one that was solved; pass the same one.")
    return answer


def _bounds(problem: Problem) -> list[list[float]] | None:
    control = problem.control
    return None if control is None else [control.actions.lower.tolist(), control.actions.upper.tolist()]


def from_report(report: Report) -> Solution:
    """The solution of a finished solve. Stages that were only a means to u at t=0 are left out."""
    problem, grid = report.run.plan.facts.problem, report.run.plan.grid
    answer = report.run.answer
    kept = report.run.on_grid[: 1 if grid.steps is None else None]
    contents = storage.Contents(
        answer=replace(
            answer,
            times=arguments.real_array("times", answer.times[: len(kept)]),
            networks=answer.networks[: len(kept)],
        ),
        training_sets=tuple(Box(fit.lower, fit.upper) for fit in kept),
        horizon=math.inf if report.run.plan.facts.fading else problem.horizon,
        grading=grid.grading,
        breaks=grid.breaks,
        region=problem.region,
        domain=problem.domain,
        report=report.as_plain_data(),
        boundary=_boundary_formula(problem),
    )
    return Solution(contents)


def _boundary_formula(problem: Problem) -> Formula | None:
    """Without one, the solution warns outside the domain."""
    try:
        return as_formula(problem.boundary, problem.process.dim, problem.dtype) if problem.domain else None
    except ValueError:
        return None


def load(path: str | os.PathLike[str]) -> Solution:
    """Open a folder written by `Solution.save`. No code from it is run.

    Raises:
        StorageError: if it is missing, damaged, not a solution, or from a newer release.
    """
    return Solution(storage.read(path))

"""An error estimate without a reference, from independent solves."""

import math
import warnings
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from pide_keras.analysis.facts import Structure
from pide_keras.arguments import positive
from pide_keras.equation.problem import Problem
from pide_keras.equation.sampling import spread_points
from pide_keras.equation.sets import describe
from pide_keras.errors import ConvergenceWarning
from pide_keras.paths.choice import MAX_STEPS, choose_scheme, is_exact
from pide_keras.recipes.fast import Fast
from pide_keras.splitting import MAX_TIME_STEPS

if TYPE_CHECKING:
    from pide_keras.solution.solution import Solution


@dataclass(frozen=True)
class ErrorEstimate:
    """Mean absolute errors over the region at t=0, in the units of u."""

    fitting: float  # from noisy labels and the network
    time_step: float  # from the time rule and the simulation scheme
    total: float
    largest: float  # the worst point's error, not the mean
    size: float  # the mean of |u|
    advice: str

    def __str__(self) -> str:
        return (
            f"Mean error about {self.total:.1e} where |u| averages {self.size:.3g} (fitting {self.fitting:.1e}, "
            f"time steps {self.time_step:.1e}; at worst {self.largest:.1e}). {self.advice}"
        )


def check(solution: "Solution", problem: Problem, effort: float, progress: bool) -> ErrorEstimate:
    """A second solve on the same time grids shows the fitting error, and a third on finer ones the rest."""
    _require_same_problem(solution, problem)
    settings, rule = solution.report["recipe"], solution.report["rule"]
    own_effort = settings.get("effort", 1.0)
    recipe = Fast(
        effort=min(max(own_effort, 0.25) * positive("effort", effort), 64),
        scheme=settings["scheme"],
        margin=1.5 * float(np.clip(settings["margin"], Fast.margin, 6)),
        shortcuts=settings["shortcuts"],
        without=tuple({"transport"} & set(settings.get("without", ()))),
    )
    structure = Structure(problem, shortcuts=recipe.shortcuts, pushed=recipe.transports(problem))
    steps = choose_scheme(structure, settings["scheme"], settings["scheme_steps"], own_effort**0.25).steps
    refines = bool(rule) or settings["scheme"] == "euler" or not is_exact(structure)
    if not refines:  # the only other solve gets the third one's work too, so that its own noise matters less
        recipe = replace(recipe, effort=min(3 * recipe.effort, 64))
    width = recipe.completed(problem).width or 0
    recipe = replace(recipe, scheme_steps=steps, width=width + width // 8)
    time_steps = solution.report["time_steps"] if rule else None
    x = spread_points(problem.region, 2_048, np.random.default_rng(0))

    def solve_again(recipe: Fast, time_steps: int | None, seed: int) -> tuple[np.ndarray, float]:
        """The values, and the mean absolute error that noise gives them."""
        from pide_keras.solver import solve

        seed = (solution.report["seed"] + 1_000_003 * seed) % 2**63
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ConvergenceWarning)  # its error shows in the estimate
            other = solve(problem, recipe, seed=seed, time_steps=time_steps, rule=rule or "midpoint", progress=progress)
        # The noise of steps at later times is partly smoothed away on its way to t=0.
        *earlier, last = (fit["noise"] for fit in other.report["fits"][:: 2 if rule == "midpoint" else 1])
        return other(x).astype(np.float64), math.sqrt(2 / math.pi) * math.hypot(last, math.hypot(*earlier) / 2)

    values, (again, noise) = solution(x), solve_again(recipe, time_steps, 1)
    fitting = _without_noise(values - again, noise, least=0.5)
    best, time_step, euler = again, 0.0, settings["scheme"] == "euler" and steps > 1
    if refines:
        finer = replace(
            recipe, scheme="bridge", scheme_steps=None if euler or steps == 1 else min(2 * steps, MAX_STEPS)
        )
        refined, refined_noise = solve_again(finer, time_steps and min(2 * time_steps, MAX_TIME_STEPS), 2)
        # Halving the step leaves half of a first-order error, and a quarter of a second-order one.
        factor = 2 if rule == "endpoint" else 1 if euler and not rule else 4 / 3
        # Two fits differ by somewhat more than their labels' noise, as the first two show.
        expected = math.hypot(noise, refined_noise)
        gap = _without_noise(refined - again, float(np.clip(np.abs(values - again).mean(), expected, 2 * expected)))
        real = (gap / (np.abs(refined - again).mean() or 1.0)) ** 2
        time_step, best = factor * gap, again + (refined - again) * (real * factor + (1 - real) / 2)

    if fitting >= time_step:
        advice = f"Raise {'effort' if settings['name'] == 'fast' else 'steps, or use the fast recipe'}."
    elif rule:
        advice = "Raise time_steps" + (', or use rule="midpoint".' if rule == "endpoint" else ".")
    else:
        advice = f"Raise scheme_steps above {steps}" + (', or use scheme="bridge".' if euler else ".")
    total = _without_noise(values - best, noise, least=0.5)
    if not np.ptp(x, axis=0).any():  # at one point, errors cancel by chance too often to trust the smaller figure
        total = max(total, fitting)
    largest, size = float(np.abs(values - best).max()), float(np.abs(best).mean())
    # The total rests on all three solves and each part on two, so a part above it is noise.
    return ErrorEstimate(min(fitting, total), min(time_step, total), total, largest, size, advice)


def _without_noise(differences: np.ndarray, noise: float, least: float = 0.0) -> float:
    """The mean absolute difference, less the comparison's own noise, but at least a share of its square."""
    square = float(np.abs(differences).mean()) ** 2
    return math.sqrt(max(square - noise**2, least * square))


def _require_same_problem(solution: "Solution", problem: Problem) -> None:
    if not isinstance(problem, Problem):
        raise ValueError(f"check needs the Problem that was solved, got {problem!r:.80}.")
    for name, solved, given in (
        ("horizon", solution.horizon, problem.horizon),
        ("region", describe(solution.region), describe(problem.region)),
        ("domain", solution.domain and describe(solution.domain), problem.domain and describe(problem.domain)),
        ("nonlinearity", solution.report["rule"] is None, problem.nonlinearity is None),
    ):
        if solved != given:
            raise ValueError(f"This problem's {name} is not that of the problem that was solved; pass the same one.")

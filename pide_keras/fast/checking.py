"""An error estimate without a reference, from independent solves, and from a grid or a long audit."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from pide_keras.equation.problem import Problem
from pide_keras.equation.sampling import spread_points
from pide_keras.fast.planning.choice import choose_method, first_plan
from pide_keras.fast.planning.schemes import plain_scheme
from pide_keras.fast.running import carry_out
from pide_keras.fast.settings import MAX_EFFORT, Fast
from pide_keras.paths.mesh import MAX_STEPS
from pide_keras.preparation.prepare import prepare
from pide_keras.training.answers import Answer
from pide_keras.training.plan import Plan, Request, Run, Twin
from pide_keras.training.times import divided
from pide_keras.verification.accuracy import MEAN_ABSOLUTE_NORMAL, changes_of, highest_order_of, noise_at
from pide_keras.verification.audit import TOLERATED_ERROR, audit
from pide_keras.verification.duality import excess_interval, has_bounds, holder_of
from pide_keras.verification.network_trial import NetworkTrial
from pide_keras.verification.orders import observed_order

POINTS = 2_048
#: The other solves get at least this effort, below which their own error would hide the solution's.
LEAST_EFFORT = 0.25
#: They have a wider margin and a wider network, so that they do not share an error that is due to either.
WIDER_MARGIN, LARGEST_MARGIN, WIDER_NETWORK = 1.5, 6.0, 9 / 8
#: Where steps cause no error, the only other solve has this much more effort, as it gets the third one's work too.
SOLE_SOLVE_EFFORT = 3
#: The seeds of the other solves are this far apart, where no user's own runs will be.
SEED_STRIDE = 1_000_003
#: The audit has this many times the work of the one that ends a solve.
AUDIT_LENGTH = 16
#: Two networks can miss the same feature, and then agree. A misfit is a root mean square, so this share of it
#: is still more than a third of the mean absolute error, and does not overstate a local one by much.
MISFIT_SHARE = 0.4
#: A network's value is off by about this many units in the last place.
NETWORK_ROUNDING = 16
#: A grid is asked for this share of the error that the other solves show. So many times that error is not theirs.
REFEREE_SHARE, UNEXPLAINED = 0.2, 4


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


@dataclass(frozen=True)
class Solved:
    """What the estimate needs to know of a solution."""

    recipe: Any  # a `Fast` or a `Paper`
    seed: int
    rule: str | None
    time_steps: int | None
    answer: Answer
    noise: float  # of the fit at t=0
    misfit: float


class Referee(NamedTuple):
    values: np.ndarray  # u at t=0, from a grid
    error: float  # their own mean absolute error


#: From a problem, points and a tolerance. None if no grid can be trusted.
AskGrid = Callable[[Problem, np.ndarray, float], Referee | None]


class _Opinion(NamedTuple):
    """Another solve's values, and the mean absolute error that noise gives them."""

    values: np.ndarray
    noise: float


def points_of(problem: Problem) -> np.ndarray:
    return spread_points(problem.region, POINTS, np.random.default_rng(0))


def estimate_error(problem: Problem, solved: Solved, effort: float, progress: bool, ask_grid: AskGrid) -> ErrorEstimate:
    """A second solve on the same time grids shows the fitting error, and a third on finer ones the rest."""
    x = points_of(problem)
    values = solved.answer.at_start(x)
    same, finer = _plans(problem, solved, effort)
    request = Request(problem, same.recipe, progress=progress)
    run = carry_out(request, same, choose_method(same), twins=0 if finer is None else 1)
    again = _opinion(run, x)
    fitting = _beyond_noise(values - again.values, again.noise)
    best, time_step = again.values, 0.0
    if finer is not None:
        finer_run = carry_out(request, finer, choose_method(finer), twins=0)
        best, time_step = _extrapolate(values, again, _opinion(finer_run, x), _error_per_change(run, finer_run))

    size = float(np.abs(best).mean())
    misfit = MISFIT_SHARE * max(solved.misfit, run.on_grid[0].misfit)
    unavoidable = max(MEAN_ABSOLUTE_NORMAL * solved.noise, misfit, run.shortfall, _rounding(same) * size)
    fitting = max(fitting, misfit)
    total = max(_beyond_noise(values - best, again.noise), unavoidable)
    if not np.ptp(x, axis=0).any():  # at one point, errors cancel by chance too often to trust the smaller figure
        total = max(total, fitting)
    estimate = ErrorEstimate(
        # The total rests on all solves and each part on two, so a part above the total is noise.
        fitting=min(fitting, total),
        time_step=min(time_step, total),
        total=total,
        largest=max(float(np.abs(values - best).max()), total),
        size=size,
        advice=f"Raise {solved.recipe.remedy}." if fitting >= time_step else _advice_on_steps(same),
    )
    referee = ask_grid(problem, x, REFEREE_SHARE * total / (size or 1.0))
    if referee is not None and referee.error <= np.abs(values - referee.values).mean() / 2:
        return _measured(estimate, values, referee)
    return _with_shared_errors(estimate, same, solved)


def _measured(estimate: ErrorEstimate, values: np.ndarray, referee: Referee) -> ErrorEstimate:
    """A grid gives the total. The other solves only say how it divides, and what to raise."""
    differences = np.abs(values - referee.values)
    total, size, advice = float(differences.mean()), float(np.abs(referee.values).mean()), estimate.advice
    if total > UNEXPLAINED * estimate.total:
        advice = 'Finite differences contradict the solution, and further solves share the error. Use recipe="grid".'
    fitting, time_step = min(estimate.fitting, total), min(estimate.time_step, total)
    return ErrorEstimate(fitting, time_step, total, float(differences.max()), size, advice)


def _with_shared_errors(estimate: ErrorEstimate, plan: Plan, solved: Solved) -> ErrorEstimate:
    """All solves use the same analysis and schemes. A doubt or the plain simulator can show an error of those."""
    if plan.doubts:
        return replace(estimate, total=math.inf, largest=math.inf, advice=" ".join(plan.doubts))
    if has_bounds(plan.prepared.stated):
        estimate = _within_bounds(estimate, plan, solved)
    result = audit(NetworkTrial(plan, solved.answer, AUDIT_LENGTH))
    total = result.extrapolation if result.extrapolation > TOLERATED_ERROR * estimate.size else 0.0
    if result.gap is not None and result.proven_error > estimate.total:
        total = max(total, result.proven_error, abs(result.gap))
    if total <= estimate.total:
        return estimate
    advice = "Plain simulation contradicts the solution, and further solves share the error. Do not rely on it."
    return replace(estimate, total=total, largest=max(estimate.largest, total), advice=advice)


def _within_bounds(estimate: ErrorEstimate, plan: Plan, solved: Solved) -> ErrorEstimate:
    """Further solves and the audit may all stop too early or too late. The dual bound does not."""
    facts = prepare(plan.facts.problem, importance=False).facts
    lower, upper = excess_interval(facts, holder_of(solved.answer), points_of(facts.problem), plan.seed)
    if max(lower, -upper) > estimate.total:
        total = abs(lower + upper) / 2
        advice = "The solution lies outside the bounds of its problem. Raise time_steps or effort."
        return replace(estimate, total=total, largest=max(estimate.largest, total), advice=advice)
    proved = f" The bounds prove that the mean of u is off by at most {max(upper, -lower):.1e}."
    return replace(estimate, advice=estimate.advice + proved)


def _plans(problem: Problem, solved: Solved, effort: float) -> tuple[Plan, Plan | None]:
    """A solve with the solution's own steps, and one with finer steps unless those have no error."""
    own = solved.recipe
    fast = own if isinstance(own, Fast) else Fast(scheme=own.scheme, scheme_steps=own.scheme_steps)
    recipe = Fast(
        effort=min(max(fast.resolution, LEAST_EFFORT) * effort, MAX_EFFORT),
        scheme=own.scheme,
        margin=WIDER_MARGIN * float(np.clip(own.margin, Fast.margin, LARGEST_MARGIN)),
        shortcuts=own.shortcuts,
        relative=fast.relative,
        without=tuple({"transport"} & set(fast.without)),
    )
    is_stepwise = solved.rule or problem.stopping or problem.control or any(each.choice for each in problem.events)
    time_steps = solved.time_steps if is_stepwise else None
    plan = first_plan(Request(problem, recipe, _next_seed(solved.seed), time_steps, solved.rule or "midpoint"))
    grid = replace(plan.grid, times=tuple(solved.answer.times.tolist())) if time_steps else plan.grid
    mesh = plain_scheme(fast, plan.facts).mesh
    exact = mesh.is_exact and not grid.has_error
    if exact:
        recipe = replace(recipe, effort=min(SOLE_SOLVE_EFFORT * recipe.effort, MAX_EFFORT))
    width = max(int(WIDER_NETWORK * (recipe.completed(problem).width or 0)), fast.width or 0)
    same = replace(plan, recipe=replace(recipe, scheme_steps=mesh.steps, width=width), grid=grid)
    if exact:
        return same, None
    finer_steps = None if own.scheme == "euler" or mesh.is_exact else min(2 * mesh.steps, MAX_STEPS)
    finer = replace(same.recipe, scheme="bridge", scheme_steps=finer_steps)
    finer_grid = divided(grid, 2) if grid.has_error else grid
    return same, replace(same, recipe=finer, grid=finer_grid, seed=_next_seed(same.seed))


def _rounding(plan: Plan) -> float:
    """The relative error from rounding, which all solves share. Each step of a path may round the same way."""
    steps = (plan.recipe.scheme_steps or 1) + len(plan.facts.measured.timeline.stops)
    return float(np.finfo(plan.facts.problem.dtype).eps) * (NETWORK_ROUNDING + steps / 4)


def _next_seed(seed: int) -> int:
    return (seed + SEED_STRIDE) % 2**63


def _opinion(run: Run, x: np.ndarray) -> _Opinion:
    return _Opinion(run.answer.at_start(x), MEAN_ABSOLUTE_NORMAL * noise_at(run))


def _takes_euler_steps(plan: Plan) -> bool:
    return plan.recipe.scheme == "euler" and (plan.recipe.scheme_steps or 0) > 1


def _error_per_change(run: Run, finer: Run) -> float:
    """The error of the steps, as a multiple of the change that the finer solve makes."""
    if not run.plan.grid.has_error and run.plan.recipe.scheme == "euler":
        return 1.0  # the bridge scheme removes all of it
    changes = changes_of(replace(run, twins=(*run.twins, Twin(0.5, finer))))
    order = observed_order(changes, highest_order_of(run))
    return 1 / (1 - 0.5**order)


def _extrapolate(values: np.ndarray, again: _Opinion, finer: _Opinion, factor: float) -> tuple[np.ndarray, float]:
    """The best guess at u, by Richardson's extrapolation as far as the change is real, and the steps' error."""
    change = finer.values - again.values
    # Two fits differ by somewhat more than their labels' noise, as the solution and the second solve show.
    expected = math.hypot(again.noise, finer.noise)
    noise = float(np.clip(np.abs(values - again.values).mean(), expected, 2 * expected))
    mean_change = float(np.abs(change).mean())
    real_change = math.sqrt(max(mean_change**2 - noise**2, 0))
    real_share = (real_change / (mean_change or 1.0)) ** 2
    return again.values + change * (real_share * factor + (1 - real_share) / 2), factor * real_change


def _beyond_noise(differences: np.ndarray, noise: float) -> float:
    """The mean absolute difference less the comparison's own noise, which is taken to be no more than half."""
    square = float(np.abs(differences).mean()) ** 2
    return math.sqrt(max(square - noise**2, square / 2))


def _advice_on_steps(plan: Plan) -> str:
    if plan.grid.has_error:
        return "Raise time_steps" + (', or use rule="midpoint".' if plan.rule == "endpoint" else ".")
    other_scheme = ', or use scheme="bridge".' if _takes_euler_steps(plan) else "."
    return f"Raise scheme_steps above {plan.recipe.scheme_steps}{other_scheme}"

"""What a solve's own measurements say of its error, and what to change if that is more than was asked for."""

import math
from dataclasses import dataclass, replace

import numpy as np

from pide_keras.equation.sampling import spread_points
from pide_keras.recipes.base import Fit
from pide_keras.stepping.grid import MAX_TIME_STEPS, MOST_STEPS_FOR_ACCURACY, divided, with_usual_steps
from pide_keras.stepping.plan import Plan, Run
from pide_keras.verification.audit import TOLERATED_ERROR
from pide_keras.verification.trial import Trial

POINTS = 1_024
#: Steps 2 or 4 times as long change a second-order error by 3 or 15 times itself, and a first-order one by 1 or 3
#: times. The schemes have small errors of first order too, so these factors lie between.
TWIN_CHANGE = {2: 2.0, 4: 5.0}
#: The shares of a later time's noise and misfit that reach t=0. The rest is smoothed away.
SURVIVING_NOISE, SURVIVING_MISFIT = 0.7, 0.1
#: A refinement aims at this share of the tolerance for the part that it cuts, to leave room for the others.
AIM = 0.4
MOST_DIVISIONS = 6
#: Without a tolerance, a network that misses u by more than a warning allows grows until it is within this share.
DEFAULT_MISFIT = 1e-3
#: Without a tolerance, the steps' error may be the first share, since a twin can understate it in a thin layer.
#: Steps that err more are divided, with the second share as the aim.
MOST_DEFAULT_STEP_ERROR, DEFAULT_STEP_ERROR = 0.7 * TOLERATED_ERROR, AIM * TOLERATED_ERROR


@dataclass(frozen=True)
class Accuracy:
    """Mean absolute errors over the region at t=0, as shares of the mean of |u|."""

    total: float
    noise: float
    network: float
    steps: float
    extrapolation: float = 0.0  # only the audit shows this part


def assess(run: Run) -> Accuracy:
    first, *later = run.on_grid
    x = spread_points(run.plan.facts.problem.region, POINTS, np.random.default_rng(0))
    values = run.answer.at_start(x)
    size = float(np.abs(values).mean()) or 1.0
    deviation = noise_at_start(run)
    network = max(first.misfit, *(SURVIVING_MISFIT * fit.misfit for fit in later[:-1]), 0.0)
    steps = 0.0
    if run.rougher is not None:
        change = float(np.mean((values - run.rougher.answer.at_start(x)) ** 2))
        # Without a tolerance the noise is overstated, most of all in a boundary layer, and would hide the change.
        if run.plan.recipe.tolerance is not None:
            change = max(change - deviation**2 - noise_at_start(run.rougher) ** 2, 0)
        steps = math.sqrt(change) / (1 if run.plan.is_first_order else TWIN_CHANGE[run.plan.coarsening])
    steps = max(steps + first.step_error, run.shortfall)
    noise, network, steps = (
        run.plan.recipe.noise_deviations(run.plan.facts) * deviation / size,
        network / size,
        steps / size,
    )
    return Accuracy(math.hypot(noise, network, steps), noise, network, steps)


def with_extrapolation(accuracy: Accuracy, run: Run, trial: Trial) -> Accuracy:
    """After the trial's audit. A twin extrapolates just as the solve does, so their difference hides this error."""
    last = run.on_grid[-1]
    error = trial.error_beyond(run.answer, last.lower, last.upper)
    if not error:
        return accuracy
    share = error / (float(np.abs(run.answer.at_start(trial.starts)).mean()) or 1.0)
    return replace(accuracy, total=math.hypot(accuracy.total, share), extrapolation=share)


def noise_at_start(run: Run) -> float:
    """The root mean square of the noise in u at t=0."""
    first, *later = run.on_grid
    return math.hypot(first.noise, *(SURVIVING_NOISE * _fading(run, fit) * fit.noise for fit in later))


def _fading(run: Run, later: Fit) -> float:
    """In a linear problem, the exits and the discount that shrink u on the way to t=0 shrink its errors too."""
    facts = run.plan.facts
    linear = facts.problem.nonlinearity is None and not facts.decides and not facts.fading
    return min(run.on_grid[0].size / later.size, 1.0) if linear and later.size else 1.0


def refined(run: Run, accuracy: Accuracy, *, may_widen: bool, may_divide: bool, grown: bool) -> Plan | None:
    """The plan of the next attempt. None if the aim is met, or if nothing that is left to change would help."""
    plan, first, tolerance = run.plan, run.on_grid[0], run.plan.recipe.tolerance
    if tolerance is None:
        poor_network = first.misfit > (DEFAULT_MISFIT if grown else TOLERATED_ERROR) * first.size
        long_steps = run.rougher is not None and accuracy.steps > max(MOST_DEFAULT_STEP_ERROR, accuracy.noise)
        aim = DEFAULT_STEP_ERROR
    elif accuracy.total <= tolerance or plan.doubts:
        return None
    elif plan.grid.along_paths:
        return replace(plan, grid=with_usual_steps(plan.grid, plan.facts))
    else:
        aim = AIM * tolerance
        poor_network, long_steps = accuracy.network > aim, accuracy.steps > aim

    if poor_network and may_widen:
        plan = replace(plan, recipe=plan.recipe.widened(plan.facts.problem) or plan.recipe)
    # A network that misses u differs from its rougher twin for that reason alone.
    if long_steps and accuracy.steps > accuracy.network and may_divide:
        plan = _with_shorter_steps(plan, accuracy.steps / aim)
    if tolerance is not None and accuracy.noise > 2 * aim:
        plan = replace(plan, recipe=plan.recipe.with_less_noise(accuracy.noise / (1.5 * aim)))
    return None if plan.recipe == run.plan.recipe and plan.grid == run.plan.grid else plan


def _with_shorter_steps(plan: Plan, gain: float) -> Plan:
    """The plan whose steps err `gain` times less, as far as the limits allow."""
    grid, parts = plan.grid, min(math.ceil(gain ** (1 if plan.is_first_order else 0.5)), MOST_DIVISIONS)
    if plan.recipe.tolerance is None:
        parts = min(parts, MOST_STEPS_FOR_ACCURACY // (len(grid.times) - 1))
    if parts < 2:
        return plan
    if grid.rule.order is not None and parts * (len(grid.times) - 1) <= MAX_TIME_STEPS:
        grid = divided(grid, parts)
    return replace(plan, recipe=plan.recipe.with_finer_scheme(plan.facts, parts), grid=grid)


def missed_tolerance(accuracy: Accuracy, tolerance: float | None) -> str | None:
    if tolerance is None or accuracy.total <= tolerance:
        return None
    causes = {
        "the labels' noise. Raise effort": accuracy.noise,
        "the network, which cannot follow u that closely. Solve on a narrower region": accuracy.network,
        "the steps. Raise time_steps or scheme_steps, or leave them to the solver": accuracy.steps,
        "states to which f steers, and where no network was trained. Widen the region towards them": (
            accuracy.extrapolation
        ),
    }
    return (
        f"The solve did not reach its tolerance of {tolerance:g}: its error is about {accuracy.total:.2g} of the "
        f"mean of |u|. Most of that comes from {max(causes, key=causes.__getitem__)}."
    )

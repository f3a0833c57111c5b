"""The error model: what a solve's own measurements say of its error at t=0."""

import math
from dataclasses import dataclass, replace

import numpy as np

from pide_keras.equation.sampling import spread_points
from pide_keras.training.plan import Run
from pide_keras.verification.orders import Change, error_of_steps
from pide_keras.verification.trial import Trial

POINTS = 1_024
#: The shares of a later time's noise and misfit that reach t=0. The rest is smoothed away.
SURVIVING_NOISE, SURVIVING_MISFIT = 0.7, 0.1
#: The mean of |Z| for a standard normal Z, and by how much more it exceeds that once in twenty times.
MEAN_ABSOLUTE_NORMAL, UNLUCKY_EXCESS = math.sqrt(2 / math.pi), 1.2


@dataclass(frozen=True)
class Accuracy:
    """Mean absolute errors over the region at t=0, as shares of the mean of |u|."""

    total: float
    noise: float
    network: float
    steps: float
    extrapolation: float  # from paths that end where no network was trained


def noise_deviations(independent_errors: int) -> float:
    """In 19 of 20 solves, the noise's mean absolute error stays within this many of its standard deviations."""
    return MEAN_ABSOLUTE_NORMAL + UNLUCKY_EXCESS / math.sqrt(independent_errors)


def assess(run: Run) -> Accuracy:
    first, *later = run.on_grid
    size = float(np.abs(values_on_region(run)).mean()) or 1.0
    noise = noise_deviations(run.independent_errors) * noise_at_start(run) / size
    network = max(first.misfit, *(SURVIVING_MISFIT * fit.misfit for fit in later[:-1]), 0.0) / size
    steps = max(error_of_steps(changes_of(run)), run.shortfall, _correction(run) ** 2 / size) / size
    extrapolation = run.plan.facts.needs_later_networks * run.plan.facts.measured.rare_far_jumps / size
    return Accuracy(math.hypot(noise, network, steps, extrapolation), noise, network, steps, extrapolation)


def _correction(run: Run) -> float:
    """What an American right's extrapolation has added to u. It removes the first term of a series.

    As a share of u, the second term is about the square of the first, however well the twins agree.
    """
    plain = replace(run, answer=replace(run.answer, coarser=()))
    return float(np.abs(values_on_region(run) - values_on_region(plain)).mean()) if run.answer.coarser else 0.0


def changes_of(run: Run) -> list[Change]:
    """How far each twin is from the run, beyond what the noise of the two explains."""
    values, changes = values_on_region(run), []
    for ratio, twin in run.twins:
        distance = float(np.abs(values - values_on_region(twin)).mean())
        chance = MEAN_ABSOLUTE_NORMAL * math.hypot(noise_at_start(run), noise_at_start(twin))
        changes.append(Change(ratio, math.sqrt(max(distance**2 - chance**2, 0))))
    return changes


def noise_at_start(run: Run) -> float:
    """The root mean square of the noise in u at t=0. What shrinks u on the way there shrinks its errors too."""
    first, *later = run.on_grid
    surviving = [SURVIVING_NOISE * min(first.size / (fit.size or 1.0), 1.0) * fit.noise for fit in later]
    return math.hypot(first.noise, *surviving)


def with_extrapolation(accuracy: Accuracy, run: Run, trial: Trial) -> Accuracy:
    """After the trial's audit. A twin extrapolates just as the solve does, so their difference hides this error."""
    last = run.on_grid[-1]
    error = trial.error_beyond(run.answer, last.lower, last.upper)
    if not error:
        return accuracy
    share = error / (float(np.abs(run.answer.at_start(trial.starts)).mean()) or 1.0)
    return replace(
        accuracy, total=math.hypot(accuracy.total, share), extrapolation=math.hypot(accuracy.extrapolation, share)
    )


def values_on_region(run: Run) -> np.ndarray:
    return run.answer.at_start(spread_points(run.plan.facts.problem.region, POINTS, np.random.default_rng(0)))

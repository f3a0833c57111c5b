"""The error model: what a solve's own measurements say of its error, at t=0 and at the times that the user names."""

import math
from dataclasses import dataclass, replace

import numpy as np

from pide_keras.equation.decisions import is_date
from pide_keras.equation.sampling import spread_points
from pide_keras.training.plan import Run
from pide_keras.verification.audit import TOLERATED_ERROR
from pide_keras.verification.network_trial import NetworkTrial
from pide_keras.verification.orders import HIGHEST_ORDER, ORDER_IN_A_LAYER, Change, concealed_error, error_of_steps

POINTS = 1_024
PARTS = "noise", "network", "steps", "extrapolation"
#: The shares of a later time's noise and misfit that reach an earlier one. The rest is smoothed away.
SURVIVING_NOISE, SURVIVING_MISFIT = 0.7, 0.1
#: The mean of |Z| for a standard normal Z, and by how much more it exceeds that once in twenty times.
MEAN_ABSOLUTE_NORMAL, UNLUCKY_EXCESS = math.sqrt(2 / math.pi), 1.2
#: The noise is stated as a bound, but the other parts as best guesses. They can be this many times as large.
SAFETY_FACTOR = 1.5
#: The steps' part is the least certain: it carries an order that long steps show over to short ones.
SAFETY_FACTOR_OF_STEPS = 2.0


@dataclass(frozen=True)
class Accuracy:
    """Errors over the region at one time, as shares of |u| by the plan's `Measure`."""

    total: float
    noise: float
    network: float
    steps: float
    extrapolation: float  # from paths that end where no network was trained
    time: float = 0.0
    concealed: float = 0.0  # see `concealed_error`; it is a possibility and no estimate, so the total leaves it out

    @property
    def cautious(self) -> float:
        """What the total may be if every guess is too low."""
        of_networks = SAFETY_FACTOR * math.hypot(self.network, self.extrapolation)
        return math.hypot(self.noise, of_networks, SAFETY_FACTOR_OF_STEPS * self.steps, self.concealed)

    @property
    def largest_part(self) -> str:
        return max(PARTS, key=lambda part: getattr(self, part))

    def describe(self) -> dict[str, float]:
        return {name: getattr(self, name) for name in ("total", *PARTS, "time")}

    def allowed(self, tolerance: float = TOLERATED_ERROR) -> float:
        """The largest total that meets the tolerance, and also leaves no doubt that the error is a tolerated one."""
        return min(tolerance, TOLERATED_ERROR * (self.total / self.cautious if self.cautious else 1))


def noise_deviations(independent_errors: int) -> float:
    """In 19 of 20 solves, the noise's mean absolute error stays within this many of its standard deviations."""
    return MEAN_ABSOLUTE_NORMAL + UNLUCKY_EXCESS / math.sqrt(independent_errors)


def assess(run: Run) -> Accuracy:
    """At the worst of the times at which the tolerance is to hold."""
    return max((assess_at(run, time) for time in (0.0, *run.plan.times)), key=lambda each: each.total)


def assess_at(run: Run, time: float, *, least_size: float = 0.0, least_steps: float = 0.0) -> Accuracy:
    """At a time of the grid. The mean of |u| counts as at least `least_size`, and the steps' part as `least_steps`."""
    first, *later = run.on_grid[run.answer.index_before(time) :]
    x = judged_points(run, time)
    values = run.answer.at(time, x)
    size = float(np.abs(values).mean()) or 1.0
    share = _share_of_a_unit(run, time, x, values) * size / max(size, least_size)
    noise = noise_deviations(run.independent_errors) * noise_at(run, time) * share
    later = [] if run.plan.is_tilted else later
    network = max(first.misfit, *(SURVIVING_MISFIT * fit.misfit for fit in later[:-1]), 0.0)
    network = math.hypot(network, run.rule_error) * share
    changes = changes_of(run, time)
    by_twins = error_of_steps(changes, highest_order_of(run))
    steps = max(by_twins, run.shortfall, _correction(run, time, x) ** 2 / size) * share
    steps = max(steps, least_steps)
    extrapolation = run.plan.facts.needs_later_networks * run.plan.facts.measured.rare_far_jumps * share
    total = math.hypot(noise, network, steps, extrapolation)
    return Accuracy(total, noise, network, steps, extrapolation, time, concealed_error(changes) * share)


def highest_order_of(run: Run) -> float:
    """Twins that show a higher order agree by coincidence.

    An American right's extrapolation removes the first term of a series, and the second has twice its order.
    """
    of_the_rules = ORDER_IN_A_LAYER if run.in_a_layer else HIGHEST_ORDER
    return min(of_the_rules, 2 * run.answer.spacing_order)


def judged_points(run: Run, time: float) -> np.ndarray:
    """Those of the region. If that is one point, a later time is judged where its paths are."""
    region = run.plan.facts.problem.region
    if region.is_point and time in run.reached:
        return run.reached[time][:POINTS]
    return spread_points(region, POINTS, np.random.default_rng(0))


def _share_of_a_unit(run: Run, time: float, x: np.ndarray, values: np.ndarray) -> float:
    """A fit states its errors where |u| has its mean size. Unless they shrink with u, a small u magnifies them."""
    if run.plan.is_tilted:
        return 1 / run.on_grid[run.answer.index_before(time)].size
    if run.plan.pointwise:
        return float(run.plan.measure.shares(x, np.ones(len(x)), values).max())
    return 1 / (float(np.abs(values).mean()) or 1.0)


def _correction(run: Run, time: float, x: np.ndarray) -> float:
    """What an American right's extrapolation has added to u. It removes the first term of a series.

    As a share of u, the second term is about the square of the first, however well the twins agree.
    """
    if not run.answer.coarser:
        return 0.0
    return float(np.abs(run.answer.at(time, x) - replace(run.answer, coarser=()).at(time, x)).mean())


def has_time(run: Run, time: float) -> bool:
    times = run.answer.times
    return bool(is_date(tuple(times), time, times[-1]))


def changes_of(run: Run, time: float = 0.0) -> list[Change]:
    """How far each twin with that time is from the run, beyond what the noise of the two explains."""
    x, changes = judged_points(run, time), []
    values = run.answer.at(time, x)
    for ratio, twin in run.twins:
        if has_time(twin, time):
            share = run.plan.measure.shares(x, twin.answer.at(time, x) - values, values).max()
            distance = float(share) / _share_of_a_unit(run, time, x, values)
            chance = MEAN_ABSOLUTE_NORMAL * math.hypot(noise_at(run, time), noise_at(twin, time))
            changes.append(Change(ratio, math.sqrt(max(distance**2 - chance**2, 0)), min(distance, chance)))
    return changes


def noise_at(run: Run, time: float = 0.0) -> float:
    """The root mean square of the noise in u. What shrinks u on its way from a later time shrinks its errors too."""
    first, *later = run.on_grid[run.answer.index_before(time) :]
    if run.plan.is_tilted:  # such paths run to the horizon, and meet no later network
        return first.noise
    surviving = [SURVIVING_NOISE * min(first.size / (fit.size or 1.0), 1.0) * fit.noise for fit in later]
    return math.hypot(first.noise, *surviving)


def with_extrapolation(accuracy: Accuracy, run: Run, trial: NetworkTrial) -> Accuracy:
    """After the trial's audit. A twin extrapolates just as the solve does, so their difference hides this error."""
    last = run.on_grid[-1]
    error = trial.error_beyond(last.lower, last.upper)
    if not error:
        return accuracy
    share = error / (float(np.abs(trial.values).mean()) or 1.0)
    return replace(
        accuracy, total=math.hypot(accuracy.total, share), extrapolation=math.hypot(accuracy.extrapolation, share)
    )


def values_on_region(run: Run) -> np.ndarray:
    return run.answer.at_start(judged_points(run, 0.0))

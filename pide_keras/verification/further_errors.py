"""The errors that no tolerance bounds: those of the gradient, of the decisions, and of u at later times.

A solution warns of them when it is asked for such numbers.
"""

import math

import numpy as np

from pide_keras.control.policy_fit import actions_of
from pide_keras.equation.measure import SLOPE_STEP
from pide_keras.training.fits import root_mean_square
from pide_keras.training.plan import Run
from pide_keras.verification.accuracy import assess_at, has_time, judged_points, noise_at, values_on_region

#: A solution warns if the error of its gradient is above this share of that gradient.
TOLERATED_GRADIENT_ERROR = 0.1
#: It warns if a second solve decides otherwise whether to stop on more than this share of the region.
#: The two share some of their faults, so about twice as many decisions may then be wrong.
TOLERATED_SHARE_OF_STOPS = 0.05
#: It warns if the error of its policy is above this share of the actions. Up to 10% may then be true.
TOLERATED_POLICY_ERROR = 0.07
#: The size of the actions counts as at least this share of their box.
NEGLIGIBLE_ACTION = 1e-3
#: Where u is almost flat, an error counts against a slope that would change u by this share between two points.
LEAST_SLOPE = 0.04
#: What a network has failed to fit wiggles this many times as fast as what it can fit.
STEEPER_MISFIT = 2.0
#: About so many of the times that the twins share are assessed. The error between them is interpolated.
MOST_TIMES = 12
#: A later error counts against u at that time, but at least this share of u at t=0, since u may vanish at the horizon.
LEAST_LATER_SIZE = 0.5


def gradient_error(run: Run) -> float | None:
    """The relative L2 error at t=0, with each coordinate in units of the region. None if that is a single point."""
    measure, x = run.plan.measure, judged_points(run, 0.0)
    nearby, values = measure.nearby(x), run.answer.at_start(x)
    if (nearby == x).all():
        return None
    weights = float(np.abs(values).mean()) / measure.sizes(x, values)

    def slopes(each: Run) -> np.ndarray:
        return weights * (each.answer.at_start(nearby) - each.answer.at_start(x)) / SLOPE_STEP

    own, first, error = slopes(run), run.on_grid[0], 0.0
    differences = [(ratio, slopes(twin) - own) for ratio, twin in run.twins]
    misfit = first.steepness * STEEPER_MISFIT * first.misfit  # a twin shares it
    for group in measure.groups(x):
        distances = [(ratio, root_mean_square(difference[group])) for ratio, difference in differences]
        shown = _noise_and_steps(first.steepness * noise_at(run), distances)
        usual = max(root_mean_square(own[group]), LEAST_SLOPE * float(np.abs(values).mean()), 1e-300)
        error = max(error, math.hypot(shown, misfit) / usual)
    return min(error, 1.0)  # beyond that, nothing is known


def _noise_and_steps(noise: float, distances: list[tuple[float, float]]) -> float:
    """From the fits' own account of their `noise`, and each twin's ratio of steps and distance from the run.

    That account is too high where later noise is smoothed away, or where one stops. A twin is at least as noisy as
    its run, so their distance bounds the noise. As an error of the steps, it is taken to be of first order.
    """
    of_noise = min([noise, *(distance / math.sqrt(2) for _, distance in distances)])
    of_steps = [distance / (max(ratio - 1, math.sqrt(2)) if ratio > 1 else 1 - ratio) for ratio, distance in distances]
    return max([of_noise, *of_steps])


def stops_error(run: Run) -> float | None:
    """The share of the region on which the twins decide otherwise, at the first time at which one may stop."""
    times = run.answer.times[:-1]
    allowed = times[run.answer.allows(times)]
    twins = [twin.run for twin in run.twins if len(allowed) and has_time(twin.run, allowed[0])]
    if not twins:
        return None
    time = float(allowed[0])
    x = judged_points(run, time)

    def stops(each: Run) -> np.ndarray:
        return each.answer.stops(int(each.answer.index_before(time)), np.full(len(x), time), x)

    return min(float(np.mean(stops(twin) != stops(run))) for twin in twins)


def policy_error(run: Run) -> float | None:
    """At t=0, as a share of the actions: how far they are from the best ones against u, and how far those move."""
    if not run.answer.policies:
        return None
    change, size = policy_change(run)
    return min(math.hypot(run.policy_miss, change) / size, 1.0)


def policy_change(run: Run) -> tuple[float, float]:
    """The mean distance of the nearest twin's actions at t=0 from the run's, and the size of those."""
    x, policy = judged_points(run, 0.0), run.answer.policies[0]
    own, box = actions_of(policy, x), np.subtract(policy.allowed.upper, policy.allowed.lower)
    changes = [np.abs(actions_of(twin.run.answer.policies[0], x) - own).mean() for twin in run.twins]
    return float(min(changes, default=0.0)), float(max(np.abs(own).mean(), NEGLIGIBLE_ACTION * box.mean(), 1e-300))


def later_errors(run: Run) -> list[list[float]]:
    """Pairs of a time of the grid and a cautious estimate of the error of u there."""
    if run.plan.prepared.fading or (run.plan.grid.steps is None and not run.plan.grid.breaks):
        return []
    *times, horizon = run.answer.times.tolist()
    size = 0.0 if run.plan.pointwise else LEAST_LATER_SIZE * float(np.abs(values_on_region(run)).mean())
    shared = [time for time in times if all(has_time(twin.run, time) for twin in run.twins)]
    chosen = {*shared[:: math.ceil(len(shared) / MOST_TIMES)], shared[-1]}
    accuracies = [assess_at(run, time, least_size=size) for time in sorted(chosen)]

    # The twins' last steps are too long to show what happens in ours. There, a kink or a jump of the terminal
    # condition is still sharp, and the error grows as fewer steps are left to resolve it.
    last = accuracies[-1]
    for time in times[times.index(last.time) + 1 :]:
        growth = (horizon - last.time) / (horizon - time)
        accuracies.append(assess_at(run, time, least_size=size, least_steps=growth * last.steps))
    return [[each.time, each.cautious] for each in accuracies]

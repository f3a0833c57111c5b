"""Whether f is a small correction to one value, such as a charge for default. Less work then meets a tolerance."""

import numpy as np
import tensorflow as tf
from scipy import integrate

from pide_keras.analysis.facts import Facts
from pide_keras.analysis.pilot import PATHS, STEPS
from pide_keras.analysis.scales import share_of_nonlinearity, spread_of_nonlinearity

#: An f is a small correction if it adds at most this many tolerances to u. Two steps of the midpoint rule miss less
#: than 2% of that, even where f grows from zero like the root of the time.
SMALL_CORRECTION = 50
#: A rough network is enough for an f whose effect differs between paths by at most this many tolerances.
SMALL_SPREAD = 3
#: On the pilot's paths, a single step may miss this share of the tolerance.
MISSED_SHARE = 0.4
#: A looser tolerance allows no more, since a solve warns of any error above this.
LOOSEST = 0.01


def is_small_correction(facts: Facts, tolerance: float) -> bool:
    """On a wider region than a point, the time steps also serve u at later times."""
    reads = facts.dependences.nonlinearity
    if not facts.problem.region.is_point or facts.dynamics.faces or reads.gradient or reads.time:
        return False
    values, _ = facts.terminal_on_pilot
    return share_of_nonlinearity(facts.dynamics, facts.pilot, values) <= SMALL_CORRECTION * tolerance


def allows_one_rough_step(facts: Facts, tolerance: float) -> bool:
    """For a small correction."""
    dynamics = facts.dynamics
    if dynamics.source or dynamics.walls or facts.fading:  # the values of φ would not show those of u
        return False
    if not facts.shortcuts or facts.timeline.stops.size:  # one step cannot follow a table or a season
        return False
    ends = facts.pilot.at_step(STEPS)
    mean = float(np.mean(dynamics.terminal(ends)))
    allowed = min(tolerance, LOOSEST) * abs(mean)
    if spread_of_nonlinearity(dynamics, ends) >= SMALL_SPREAD * allowed:
        return False
    return _missed_between_stops(facts, mean) < MISSED_SHARE * allowed


def _missed_between_stops(facts: Facts, mean: float) -> float:
    """The error of one midpoint step on the pilot's paths, as a value at the horizon.

    They may cross a zone where f differs at any time, and so may u, which is taken as the discounted `mean` of φ.
    """
    dynamics, pilot, horizon = facts.dynamics, facts.pilot, facts.problem.horizon
    rates = pilot.by_step(dynamics.discount)[0].mean(axis=1) if dynamics.discount else np.zeros(STEPS + 1)
    interest = integrate.cumulative_trapezoid(rates, dx=horizon / STEPS, initial=0)
    growth = np.exp(interest[-1] - interest)
    u = tf.constant(np.repeat(mean / growth, PATHS), dynamics.dtype)
    terms = growth * pilot.by_step(lambda t, x: dynamics.nonlinearity(t, x, u, tf.zeros_like(x)))[0].mean(axis=1)
    return horizon * abs(float(integrate.simpson(terms) / STEPS - terms[STEPS // 2]))

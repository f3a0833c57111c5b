"""Whether f is a small correction to one value, such as a charge for default. Less work then meets a tolerance."""

import numpy as np

from pide_keras.analysis.facts import Facts
from pide_keras.analysis.pilot import STEPS
from pide_keras.analysis.scales import share_of_nonlinearity, spread_of_nonlinearity

#: An f is a small correction if it adds at most this many tolerances to u. Two steps of the midpoint rule miss less
#: than 2% of that, even where f grows from zero like the root of the time.
SMALL_CORRECTION = 50
#: Rough networks are enough for an f whose effect differs between paths by at most this many tolerances.
SMALL_SPREAD = 3
#: A looser tolerance allows no more, since a solve warns of any error above this.
LOOSEST = 0.01


def is_small_correction(facts: Facts, tolerance: float) -> bool:
    """On a wider region than a point, the time steps also serve u at later times."""
    reads = facts.dependences.nonlinearity
    if not facts.problem.region.is_point or facts.dynamics.faces or reads.gradient or reads.time:
        return False
    return share_of_nonlinearity(facts.dynamics, facts.pilot) <= SMALL_CORRECTION * tolerance


def allows_rough_networks(facts: Facts, tolerance: float) -> bool:
    """For a small correction."""
    dynamics = facts.dynamics
    if dynamics.source or dynamics.walls or facts.fading:  # the values of φ would not show those of u
        return False
    if not facts.shortcuts or facts.timeline.stops.size:  # on an uneven grid, the twin would need other times
        return False
    ends = facts.pilot.at_step(STEPS)
    size = abs(float(np.mean(dynamics.terminal(ends))))
    return spread_of_nonlinearity(dynamics, ends) < SMALL_SPREAD * min(tolerance, LOOSEST) * size

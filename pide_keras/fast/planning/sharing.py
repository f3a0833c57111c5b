"""Whether the points of a regression share their paths."""

import numpy as np

from pide_keras.analysis.symmetry import is_exchangeable
from pide_keras.fast.fitting.directions import bending_directions
from pide_keras.fast.settings import Fast
from pide_keras.paths.shifted import exit_time_is_irrelevant
from pide_keras.preparation.prepare import Prepared
from pide_keras.sets.neighbours import FEW_DIMENSIONS


def sharing_pays(recipe: Fast, prepared: Prepared) -> bool:
    """Paths of its own give each point control variates, but every parameter of the fit then takes up their noise.

    They do better only where no boundary spoils those controls, and u has few parameters.
    """
    if not recipe.uses("shared_paths") or not _may_share(prepared):
        return False
    return prepared.facts.dynamics.boundary.faces is not None or not _has_few_parameters(prepared)


def _may_share(prepared: Prepared) -> bool:
    """On a point region there is nothing to share. Shared paths take all faces for independent."""
    facts, spread = prepared.facts, prepared.facts.problem.region.extended
    if not spread.any() or facts.dynamics.weighted or not exit_time_is_irrelevant(facts):
        return False
    return (facts.proved.ignores(spread) or facts.proved.scales_with(spread)) and facts.measured.companion_faces is None


def _has_few_parameters(prepared: Prepared) -> bool:
    dynamics, pilot = prepared.facts.dynamics, prepared.facts.measured.pilot
    if dynamics.dim <= FEW_DIMENSIONS or is_exchangeable(dynamics, pilot):
        return True
    bends_in_few_directions = bending_directions(dynamics, np.asarray(pilot.states, np.float64).T) is not None
    return bends_in_few_directions or prepared.closed_directions is not None

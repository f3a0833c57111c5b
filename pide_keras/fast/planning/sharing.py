"""Whether the points of a regression share their paths."""

from pide_keras.fast.settings import Fast
from pide_keras.paths.shifted import exit_time_is_irrelevant
from pide_keras.preparation.prepare import Prepared
from pide_keras.sets.neighbours import FEW_DIMENSIONS


def sharing_pays(recipe: Fast, prepared: Prepared) -> bool:
    """Paths of its own give each point control variates, but every parameter of the fit then takes up their noise.

    They do better only in few dimensions, and where no boundary spoils those controls.
    """
    if not recipe.uses("shared_paths") or not _may_share(prepared):
        return False
    return prepared.facts.dynamics.boundary.faces is not None or prepared.facts.dynamics.dim > FEW_DIMENSIONS


def _may_share(prepared: Prepared) -> bool:
    """On a point region there is nothing to share. Shared paths take all faces for independent."""
    facts, spread = prepared.facts, prepared.facts.problem.region.extended
    if not spread.any() or facts.dynamics.weighted or not exit_time_is_irrelevant(facts):
        return False
    return (facts.proved.ignores(spread) or facts.proved.scales_with(spread)) and facts.measured.companion_faces is None

"""The scheme that the fast recipe's paths follow, with the techniques that pay for a problem."""

from pide_keras.analysis.facts import Facts
from pide_keras.labels.shared import exit_time_is_irrelevant
from pide_keras.paths.alignment import reflection_normal
from pide_keras.paths.choice import choose_scheme, has_rare_jumps_in_steps
from pide_keras.paths.scheme import Scheme
from pide_keras.recipes.base import scheme_refinement
from pide_keras.recipes.fast.settings import FastSettings

#: On paths with no more moves, gathering the stragglers saves less time than its graph takes to trace and compile.
MOST_MOVES_WITHOUT_GATHERING = 64


def fast_scheme(recipe: FastSettings, facts: Facts, steps: int, *, may_favour_jumps: bool = True) -> Scheme:
    """For paths that usually run for one of so many time `steps`. Paths that favour jumps carry weights."""
    scheme = choose_scheme(facts, recipe.scheme or "bridge", recipe.scheme_steps, scheme_refinement(recipe))
    duration = facts.problem.horizon / steps
    if "alignment" not in recipe.without:
        scheme.diffusion.reflection = reflection_normal(facts)
    if may_favour_jumps and has_rare_jumps_in_steps(facts):
        scheme.favour_jumps(duration)
    scheme.weighs_survival = "survival" not in recipe.without and _survival_pays(facts)
    scheme.gathers_stragglers = _gathering_pays(scheme, duration)
    return scheme


def _survival_pays(facts: Facts) -> bool:
    """See `Scheme.weighs_survival`. A nonlinearity or a decision needs to know when a path has left."""
    linear = facts.problem.nonlinearity is None and not facts.decides and facts.dynamics.walls is None
    return linear and facts.dynamics.faces is not None and bool(facts.motions) and exit_time_is_irrelevant(facts)


def _gathering_pays(scheme: Scheme, duration: float) -> bool:
    """See `Scheme.gathers_stragglers`. Where the state can raise an intensity, a few paths may take far longer."""
    facts = scheme.facts
    many_moves = scheme.moves(duration) > MOST_MOVES_WITHOUT_GATHERING
    return many_moves or any(map(facts.follows_state, facts.dependences.rates))

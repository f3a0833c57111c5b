"""The scheme that the fast recipe's paths follow, with the techniques that pay for a problem."""

from pide_keras.analysis.facts import Facts
from pide_keras.fast.settings import Fast
from pide_keras.paths.alignment import reflection_normal
from pide_keras.paths.bridge import BridgeScheme
from pide_keras.paths.choice import choose_scheme, economical_share, has_rare_jumps_in_steps
from pide_keras.paths.scheme import Scheme, Techniques
from pide_keras.paths.shifted import exit_time_is_irrelevant

#: On paths with no more moves, gathering the stragglers saves less time than its graph takes to trace and compile.
MOST_MOVES_WITHOUT_GATHERING = 64
#: With so many moves, the noise after an exit adds little to the variance of a tilt's weight.
TILTED_STEPS = 24


def plain_scheme(recipe: Fast, facts: Facts, techniques: Techniques | None = None) -> Scheme:
    """Its error of second order falls with the effort like the labels' noise."""
    refinement = economical_share(facts) * recipe.resolution**0.25
    return choose_scheme(facts, recipe.scheme or "bridge", recipe.scheme_steps, refinement, techniques)


def fast_scheme(recipe: Fast, facts: Facts, duration: float) -> Scheme:
    """For paths that usually run for this `duration`."""
    techniques = Techniques(
        alignment=reflection_normal(facts) if recipe.uses("alignment") else None,
        favours_jumps_within=duration if has_rare_jumps_in_steps(facts) else 0.0,
        weighs_survival=recipe.uses("survival") and _survival_pays(facts),
        gathers_stragglers=_gathering_pays(plain_scheme(recipe, facts), duration),
    )
    return plain_scheme(recipe, facts, techniques)


def tilted_scheme(recipe: Fast, facts: Facts) -> Scheme:
    """A tilt acts on single jumps. Its weight counts the noise to the end of the step in which a path leaves."""
    if recipe.scheme != "bridge":
        raise ValueError('A tolerance that is relative, or an ultimate ruin probability, needs scheme="bridge".')
    techniques, mesh = Techniques(gathers_stragglers=False), plain_scheme(recipe, facts).mesh
    has_long_moves = mesh.steps + 2 * facts.measured.expected_jumps < TILTED_STEPS
    if facts.proved.motions and facts.problem.domain is not None and has_long_moves:
        mesh = choose_scheme(facts, "bridge", recipe.scheme_steps or TILTED_STEPS).mesh
    return BridgeScheme(facts, mesh, techniques)


def _survival_pays(facts: Facts) -> bool:
    """A nonlinearity or a decision needs to know when a path has left."""
    problem = facts.problem
    linear = problem.nonlinearity is None and not facts.dynamics.decides and problem.reflection is None
    return linear and problem.domain is not None and bool(facts.proved.motions) and exit_time_is_irrelevant(facts)


def _gathering_pays(scheme: Scheme, duration: float) -> bool:
    """Where the state can raise an intensity, a few paths may take far longer."""
    proved = scheme.facts.proved
    many_moves = scheme.moves(duration) > MOST_MOVES_WITHOUT_GATHERING
    return many_moves or any(map(proved.follows_state, proved.dependences.rates))

"""The ways to cut the noise or the work of a scheme that pay for a problem."""

from collections.abc import Collection

from pide_keras.analysis.facts import Facts
from pide_keras.paths.alignment import reflection_normal
from pide_keras.paths.choice import has_rare_jumps_in_steps
from pide_keras.paths.scheme import Scheme, Techniques
from pide_keras.paths.shifted import exit_time_is_irrelevant

#: On paths with no more moves, gathering the stragglers saves less time than its graph takes to trace and compile.
MOST_MOVES_WITHOUT_GATHERING = 64


def paying_techniques(plain: Scheme, duration: float, without: Collection[str] = ()) -> Techniques:
    """For paths that usually run for this `duration`, in the steps of the `plain` scheme."""
    facts = plain.facts
    return Techniques(
        alignment=None if "alignment" in without else reflection_normal(facts),
        favours_jumps_within=duration if has_rare_jumps_in_steps(facts) else 0.0,
        weighs_survival="survival" not in without and _survival_pays(facts),
        gathers_stragglers=_gathering_pays(plain, duration),
    )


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

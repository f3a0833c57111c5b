"""From the problem as the user states it to one that paths can follow, with its analysis.

That one has a finite horizon, finitely many jumps and no free action.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
import tensorflow as tf

from pide_keras.analysis.facts import Facts, analyse
from pide_keras.equation.decisions import is_date
from pide_keras.equation.feedback import Feedback, under_policy
from pide_keras.equation.problem import Problem, latest_time
from pide_keras.equation.small_jumps import without_small_jumps
from pide_keras.stepping.perpetual import finite_version
from pide_keras.stepping.policies import PolicySearch

#: The relative error that replacing the small jumps of a Lévy measure may cause, at default settings.
USUAL_CUT_ERROR = 4e-4


@dataclass(frozen=True)
class Prepared:
    facts: Facts
    search: PolicySearch | None  # with a control, `facts` are those of the problem under `search.played`


def prepare(
    problem: Problem,
    *,
    shortcuts: bool = True,
    transport: bool = False,
    importance: bool = True,
    starts: np.ndarray | None = None,
    cut_error: float = USUAL_CUT_ERROR,
) -> Prepared:
    """See `analyse` for the arguments."""
    problem, doubts = without_small_jumps(problem, cut_error, _duration(problem))
    fading, search, feedback = 0.0, None, None
    if problem.horizon == math.inf:
        problem, fading = finite_version(problem, starts)
    if problem.stopping is not None and is_date(problem.stopping.times, problem.horizon, problem.horizon):
        problem = _with_last_date_in_terminal(problem)
    if problem.control is not None:
        search = PolicySearch(problem)
        feedback = Feedback(search.played.act, problem.control.actions.dim, search.switches)
        problem = under_policy(problem, feedback)
    options = {"shortcuts": shortcuts, "transport": transport, "importance": importance}
    facts = analyse(problem, starts=starts, feedback=feedback, **options)
    return Prepared(replace(facts, doubts=(*doubts, *facts.doubts), fading=fading), search)


def _duration(problem: Problem) -> float:
    if problem.horizon < math.inf:
        return problem.horizon
    return 1.0 if callable(problem.discount) or problem.discount <= 0 else 1 / problem.discount


def _with_last_date_in_terminal(problem: Problem) -> Problem:
    def terminal(x: tf.Tensor) -> tf.Tensor:
        assert problem.stopping is not None
        reward = problem.stopping.reward(tf.zeros_like(x[:, 0]) + latest_time(problem), x)
        return tf.maximum(tf.cast(problem.terminal(x), x.dtype), tf.cast(reward, x.dtype))

    return replace(problem, terminal=terminal)

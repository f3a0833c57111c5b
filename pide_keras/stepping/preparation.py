"""From the problem as the user states it to one that paths can follow, with its analysis.

That one has a finite horizon, finitely many jumps and no free action.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import tensorflow as tf

from pide_keras.analysis.facts import Facts
from pide_keras.equation.decisions import is_date
from pide_keras.equation.feedback import Feedback, under_policy
from pide_keras.equation.problem import Problem, latest_time
from pide_keras.preparation.finite import USUAL_CUT_ERROR, made_finite
from pide_keras.preparation.precision import has_events_too_short_for_float32, in_float64
from pide_keras.stepping.policies import PolicySearch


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
    feedback: Feedback | None = None,
) -> Prepared:
    """A control follows `feedback`, or else a policy that is still to be found. See `analyse` for the rest."""
    options: dict[str, Any] = {"shortcuts": shortcuts, "transport": transport, "importance": importance}
    prepared = _prepared(problem, starts, cut_error, feedback, options)
    if has_events_too_short_for_float32(problem, prepared.facts.timeline.breaks):
        return _prepared(in_float64(problem), starts, cut_error, feedback, options)
    return prepared


def _prepared(
    problem: Problem, starts: np.ndarray | None, cut_error: float, feedback: Feedback | None, options: dict[str, Any]
) -> Prepared:
    better = tf.minimum if problem.control and problem.control.goal == "min" else tf.maximum
    finite = made_finite(problem if feedback is None else under_policy(problem, feedback), cut_error, starts)
    problem, search = finite.problem, None
    if problem.stopping is not None and is_date(problem.stopping.times, problem.horizon, problem.horizon):
        problem = _with_last_date_in_terminal(problem, better)
    if problem.control is not None:
        search = PolicySearch(problem)
        feedback = Feedback(search.played.act, problem.control.actions.dim, search.switches)
        problem = under_policy(problem, feedback)
    return Prepared(replace(finite, problem=problem).analysed(starts=starts, feedback=feedback, **options), search)


def _with_last_date_in_terminal(problem: Problem, better: Callable[..., tf.Tensor]) -> Problem:
    def terminal(x: tf.Tensor) -> tf.Tensor:
        assert problem.stopping is not None
        reward = problem.stopping.reward(tf.zeros_like(x[:, 0]) + latest_time(problem), x)
        return better(tf.cast(problem.terminal(x), x.dtype), tf.cast(reward, x.dtype))

    return replace(problem, terminal=terminal)

"""From the problem as the user states it to one that paths can follow, with its analysis.

That one has a finite horizon, finitely many jumps and no free action.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import tensorflow as tf

from pide_keras.analysis.facts import Facts, analyse
from pide_keras.control.policies import PolicySearch
from pide_keras.equation.decisions import is_date
from pide_keras.equation.feedback import Feedback, under_policy
from pide_keras.equation.problem import Problem, latest_time
from pide_keras.equation.small_jumps import without_small_jumps
from pide_keras.preparation.perpetual import finite_version
from pide_keras.preparation.precision import (
    has_events_too_short_for_float32,
    has_states_too_large_for_float32,
    in_float64,
)

#: The relative error that replacing the small jumps of a Lévy measure may cause, at default settings.
USUAL_CUT_ERROR = 4e-4


@dataclass(frozen=True)
class Prepared:
    facts: Facts
    search: PolicySearch | None  # with a control, `facts` are those of the problem under `search.played`
    fading: float  # if the horizon stands for an infinite one: the rate at which later times lose their weight
    doubts: tuple[str, ...]  # reasons why no solve of this problem can be trusted


def prepare(problem: Problem, **options: Any) -> Prepared:
    """Like `prepare_in_own_dtype`, but in float64 if float32 cannot time the problem's events or follow its state."""
    prepared = prepare_in_own_dtype(problem, **options)
    breaks = prepared.facts.measured.timeline.breaks
    if has_events_too_short_for_float32(problem, breaks) or has_states_too_large_for_float32(prepared.facts):
        return prepare_in_own_dtype(in_float64(problem), **options)
    return prepared


def prepare_in_own_dtype(
    problem: Problem,
    *,
    shortcuts: bool = True,
    importance: bool = True,
    starts: np.ndarray | None = None,
    cut_error: float = USUAL_CUT_ERROR,
    feedback: Feedback | None = None,
) -> Prepared:
    """A control follows `feedback`, or else a policy that is still to be found. See `analyse` for the rest."""
    better = tf.minimum if problem.control and problem.control.goal == "min" else tf.maximum
    if feedback is not None:
        problem = under_policy(problem, feedback)
    problem, doubts = without_small_jumps(problem, cut_error, _duration(problem))
    fading, search = 0.0, None
    if problem.horizon == math.inf:
        problem, fading = finite_version(problem, starts)
    if problem.stopping is not None and is_date(problem.stopping.times, problem.horizon, problem.horizon):
        problem = _with_last_date_in_terminal(problem, better)
    if problem.control is not None:
        search = PolicySearch(problem)
        feedback = Feedback(search.played.act, problem.control.actions.dim, search.switches)
        problem = under_policy(problem, feedback)
    facts = analyse(problem, shortcuts=shortcuts, importance=importance, feedback=feedback, starts=starts)
    return Prepared(facts, search, fading, (*doubts, *facts.measured.doubts))


def _duration(problem: Problem) -> float:
    if problem.horizon < math.inf:
        return problem.horizon
    return 1.0 if callable(problem.discount) or problem.discount <= 0 else 1 / problem.discount


def _with_last_date_in_terminal(problem: Problem, better: Callable[..., tf.Tensor]) -> Problem:
    def terminal(x: tf.Tensor) -> tf.Tensor:
        assert problem.stopping is not None
        reward = problem.stopping.reward(tf.zeros_like(x[:, 0]) + latest_time(problem), x)
        return better(tf.cast(problem.terminal(x), x.dtype), tf.cast(reward, x.dtype))

    return replace(problem, terminal=terminal)

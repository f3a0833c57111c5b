"""What `monte_carlo` and `simulate` share: a problem's paths under the decisions of a solution."""

from typing import Any

import numpy as np

from pide_keras.equation.problem import Problem
from pide_keras.solution.solution import Solution, require_same_problem
from pide_keras.stepping.answers import Answer


def decisions_of(policy: Any, problem: Problem, *, needed: bool) -> Answer | None:
    """The answer behind the user's `policy` argument."""
    if policy is None:
        if needed:
            raise ValueError("This problem's paths depend on decisions. Solve it first, and pass policy=solution.")
        return None
    if not isinstance(policy, Solution):
        raise ValueError(f"policy must be a Solution of this problem, got {policy!r:.80}.")
    if problem.stopping is None and problem.control is None:
        raise ValueError("policy is for a problem with stopping or control; this one has neither.")
    return require_same_problem(policy, problem, anywhere=True)


def require_within_walls(problem: Problem, x: np.ndarray) -> None:
    if problem.reflection is not None and not (inside := problem.reflection.walls.contains(x)).all():
        raise ValueError(f"The start {x[~inside][0]} lies beyond the reflecting walls.")

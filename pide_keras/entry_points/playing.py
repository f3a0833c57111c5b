"""What `monte_carlo` and `simulate` share: a problem's paths under the decisions of a solution."""

from typing import Any, NamedTuple

import numpy as np

from pide_keras.equation.feedback import Feedback
from pide_keras.equation.problem import Problem
from pide_keras.preparation.prepare import Prepared, prepare
from pide_keras.solution.contents import Contents, GridContents
from pide_keras.solution.grid_player import GridPlayer
from pide_keras.solution.solution import Solution, require_same_problem
from pide_keras.training.play import NetworkPlayer, Player


class Game(NamedTuple):
    prepared: Prepared
    player: Player | None


def takes_actions(problem: Problem) -> bool:
    return problem.control is not None or any(event.choice for event in problem.events)


def decisions_of(policy: Any, problem: Problem, *, needed: bool) -> Contents | None:
    """What is behind the user's `policy` argument."""
    if policy is None:
        if needed:
            raise ValueError("This problem's paths depend on decisions. Solve it first, and pass policy=solution.")
        return None
    if not isinstance(policy, Solution):
        raise ValueError(f"policy must be a Solution of this problem, got {policy!r:.80}.")
    if problem.stopping is None and not takes_actions(problem):
        raise ValueError("policy is for a problem with stopping, control or a choice at an event; this one has none.")
    return require_same_problem(policy, problem, anywhere=True)


def game_of(problem: Problem, decisions: Contents | None, starts: np.ndarray, *, importance: bool = True) -> Game:
    if problem.reflection is not None and not (inside := problem.reflection.walls.contains(starts)).all():
        raise ValueError(f"The start {starts[~inside][0]} lies beyond the reflecting walls.")
    if isinstance(decisions, GridContents):
        player = GridPlayer(decisions)
        control = problem.control
        feedback = control and Feedback(player.act, control.actions.dim, switches=True, goal=control.goal)
        return Game(prepare(problem, starts=starts, importance=importance, feedback=feedback), player)
    prepared = prepare(problem, starts=starts, importance=importance)
    return Game(prepared, None if decisions is None else NetworkPlayer(decisions.answer, prepared.search))

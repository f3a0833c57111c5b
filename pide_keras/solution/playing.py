"""A problem's paths under a solution, for either kind of solution."""

import math
from typing import Any, NamedTuple

import numpy as np

from pide_keras.basics.errors import ConvergenceWarning
from pide_keras.equation.feedback import Feedback
from pide_keras.equation.problem import Problem
from pide_keras.preparation.prepare import Prepared, prepare
from pide_keras.solution.contents import Contents, GridContents
from pide_keras.solution.coverage import warn_at_the_call
from pide_keras.solution.grid_player import GridPlayer
from pide_keras.training.play import Player, player_of
from pide_keras.verification.rules import Rules


class Playing(NamedTuple):
    prepared: Prepared
    player: Player | None


def playing(problem: Problem, contents: Contents | None, starts: np.ndarray, **options: Any) -> Playing:
    """The `options` are those of `prepare`."""
    if problem.reflection is not None and not (inside := problem.reflection.walls.contains(starts)).all():
        raise ValueError(f"The start {starts[~inside][0]} lies beyond the reflecting walls.")
    if isinstance(contents, GridContents):
        player = GridPlayer(contents)
        control = problem.control
        feedback = control and Feedback(player.act, control.actions.dim, switches=True, goal=control.goal)
        return Playing(prepare(problem, starts=starts, feedback=feedback, **options), player)
    prepared = prepare(problem, starts=starts, **options)
    return Playing(prepared, None if contents is None else player_of(contents.answer, prepared))


def rules_and_player(problem: Problem, contents: Contents, starts: np.ndarray, **options: Any) -> tuple[Rules, Player]:
    """Warns of anything that makes the paths themselves doubtful."""
    prepared, player = playing(problem, contents, starts, may_escape=True, **options)
    assert player is not None
    for doubt in prepared.doubts:
        warn_at_the_call(doubt, ConvergenceWarning)
    knows_all_times = isinstance(contents, GridContents) or problem.horizon == math.inf
    return Rules(prepared, None if knows_all_times else contents.answer.times), player  # type: ignore[union-attr]

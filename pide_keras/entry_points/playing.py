"""What `monte_carlo` and `simulate` share: a problem's paths under the decisions of a solution."""

from typing import Any, NamedTuple

import numpy as np
import tensorflow as tf

from pide_keras.equation.feedback import Feedback
from pide_keras.equation.problem import Problem
from pide_keras.preparation.prepare import Prepared, prepare
from pide_keras.solution.contents import Contents, GridContents
from pide_keras.solution.grid_values import GridValues
from pide_keras.solution.solution import Solution, require_same_problem
from pide_keras.training.play import NetworkPlayer, Player, moments_without_a_horizon

#: An American right from a grid is considered at so many moments.
_MOMENTS = 256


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
        player = _GridPlayer(decisions)
        control = problem.control
        feedback = control and Feedback(player.act, control.actions.dim, switches=True, goal=control.goal)
        return Game(prepare(problem, starts=starts, importance=importance, feedback=feedback), player)
    prepared = prepare(problem, starts=starts, importance=importance)
    return Game(prepared, None if decisions is None else NetworkPlayer(decisions.answer, prepared.search))


class _GridPlayer:
    def __init__(self, contents: GridContents) -> None:
        self._contents, self._values, self._time = contents, GridValues(contents), np.zeros(1)

    def moments(self, horizon: float) -> np.ndarray:
        exercise = self._contents.exercise
        if exercise is None or exercise.dates is not None:
            return self._values.times
        if self._contents.horizon == np.inf:
            return moments_without_a_horizon(horizon)
        return np.union1d(self._values.times, np.linspace(0, horizon, _MOMENTS + 1))

    def choose(self, time: float, x: np.ndarray) -> np.ndarray:
        return self._values.choice_anywhere(np.nan_to_num(x), time)

    def decide(self, time: float, x: np.ndarray) -> np.ndarray:
        self._time = np.array([time])
        if self._contents.exercise is None or time >= self._contents.horizon:  # the terminal value includes that date
            return np.zeros(len(x), bool)
        return self._values.stops_anywhere(np.asarray(x, np.float64), self._time)

    def act(self, x: tf.Tensor) -> tf.Tensor:
        """[batch, dim] to [batch, m], within a graph."""

        def look_up(states: np.ndarray) -> np.ndarray:
            return self._values.policy_anywhere(np.nan_to_num(states).astype(np.float64), self._time).astype(
                states.dtype
            )

        return tf.reshape(tf.numpy_function(look_up, [tf.stop_gradient(x)], x.dtype), [x.shape[0], -1])

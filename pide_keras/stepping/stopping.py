"""The step rules of optimal stopping.

Each network is the value of waiting. At a date, a label takes the larger of that and the reward.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import tensorflow as tf

from pide_keras.analysis.facts import Facts
from pide_keras.equation.problem import latest_time
from pide_keras.paper.splitting import Regress
from pide_keras.stepping.answers import Answer, Exercise
from pide_keras.stepping.rules import Linear, Stage, as_stage

#: Far from the region a network errs by about this share of the size of u.
INDIFFERENCE = 1e-3


class Bermudan(Linear):
    """Every date is a time of the grid, so the rule has no error of its own."""

    def answer(self, facts: Facts, stages: Sequence[Stage]) -> Answer:
        problem, stopping = facts.problem, facts.problem.stopping
        assert stopping is not None
        exercise = Exercise(
            reward=lambda t, x: stopping.reward(tf.minimum(t, latest_time(problem)), x),
            terminal=lambda t, x: problem.terminal(x),
            dates=stopping.times,
            indifference=INDIFFERENCE * max(stage.fit.size for stage in stages),
        )
        return replace(super().answer(facts, stages), exercise=exercise)


class American(Bermudan):
    """Two Bermudan problems side by side: one has a date at each end of a step, the other in its middle too."""

    order = 1  # after the extrapolation it is higher, but not two
    networks = 3

    def step(self, regress: Regress, start: float, end: float, later: Stage) -> Stage:
        halfway = (start + end) / 2
        middle = regress(halfway, end, later.network)
        fine = regress(start, halfway, middle.network)
        coarse = regress(start, end, later.companion)
        noise = math.hypot(2 * middle.noise, 2 * fine.noise, coarse.noise)  # of the extrapolation in `Answer.value`
        return as_stage(replace(fine, noise=noise), coarse.network)

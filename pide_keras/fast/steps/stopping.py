"""The steps of optimal stopping. Each network is the value of waiting."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import tensorflow as tf

from pide_keras.dynamics.coefficients import Dynamics
from pide_keras.equation.decisions import Stopping, is_date
from pide_keras.fast.steps.base import Regress, Slice, Wrapper
from pide_keras.fast.targets import Target
from pide_keras.fast.values import OrReward
from pide_keras.training import answers

#: Far from the region a network errs by about this share of the size of u.
INDIFFERENCE = 1e-3
#: The extrapolation counts each of a step's two fine networks twice, and its coarse one once.
EXTRAPOLATED_INFLUENCE = math.hypot(2, 2, 1)


@dataclass(frozen=True)
class Exercise(Wrapper):
    right: Stopping
    dynamics: Dynamics

    def __str__(self) -> str:
        return f"{self.inner} At a date, u is the better of waiting and the reward."

    def __call__(self, regress: Regress, start: float, end: float, later: Slice) -> Slice:
        may_stop = bool(is_date(self.right.times, start, self.dynamics.problem.horizon))
        return self._offered(self.inner(regress, start, end, later), may_stop=may_stop)

    def at_horizon(self, terminal: Slice) -> Slice:
        """The terminal value includes the last date."""
        return self._offered(self.inner.at_horizon(terminal), may_stop=False)

    def _offered(self, found: Slice, *, may_stop: bool) -> Slice:
        assert self.dynamics.reward is not None
        time = tf.constant(found.waiting.time, self.dynamics.dtype)
        return replace(found, value=OrReward(found.value, self.dynamics.reward, time, may_stop))

    def answer(self, slices: Sequence[Slice]) -> answers.Answer:
        problem, latest, reward = self.dynamics.problem, self.dynamics.latest, self.right.reward
        terms = answers.Exercise(
            reward=lambda t, x: reward(tf.minimum(t, latest), x),
            terminal=lambda t, x: problem.terminal(x),
            dates=self.right.times,
            indifference=INDIFFERENCE * max(each.waiting.size for each in slices),
        )
        return replace(self.inner.answer(slices), exercise=terms)


class TwoSpacings(Wrapper):
    """An American right as two Bermudan ones side by side. `Answer.value` extrapolates from the two."""

    def __str__(self) -> str:
        return f"{self.inner} u is extrapolated from dates at the ends of each step, and at its middle too."

    @property
    def networks(self) -> int:
        return 3 * self.inner.networks

    def __call__(self, regress: Regress, start: float, end: float, later: Slice) -> Slice:
        def with_more_care(start: float, end: float, target: Target) -> Slice:
            return regress(start, end, target._replace(influence=EXTRAPOLATED_INFLUENCE * target.influence))

        halfway = (start + end) / 2
        middle = self.inner(with_more_care, halfway, end, later)
        fine = self.inner(with_more_care, start, halfway, middle)
        coarse = self.inner(with_more_care, start, end, later.coarser or later)
        noise = math.hypot(2 * middle.waiting.noise, 2 * fine.waiting.noise, coarse.waiting.noise)
        shortfall = middle.shortfall + fine.shortfall
        return replace(fine, waiting=replace(fine.waiting, noise=noise), shortfall=shortfall, coarser=coarse)

    def answer(self, slices: Sequence[Slice]) -> answers.Answer:
        return replace(self.inner.answer(slices), coarser=[(each.coarser or each).waiting.network for each in slices])

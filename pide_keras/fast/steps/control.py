"""The step of optimal control."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from pide_keras.control.policies import PolicySearch
from pide_keras.fast.steps.base import Regress, Slice, Wrapper
from pide_keras.training.answers import Answer

#: Over a step, a policy's regret grows with the square of the time. This is the mean of that square.
MEAN_STALENESS = 1 / 3


@dataclass(frozen=True)
class Improve(Wrapper):
    """The policy of a step is off by a multiple of Δt, which costs only its square.

    Every network is the true value of a policy.
    """

    search: PolicySearch
    points: np.ndarray  # at which policies are fitted
    holding_time: float  # for which a path holds an action
    seed: int

    def __str__(self) -> str:
        return f"{self.inner} Paths follow the policy that is best against u at the end of the step."

    def at_horizon(self, terminal: Slice) -> Slice:
        self.search.search_at(self.points, self.seed, self.holding_time)
        found = self.inner.at_horizon(terminal)
        return replace(found, policy=self.search.best_against(found.waiting.network, found.waiting.time, None).policy)

    def __call__(self, regress: Regress, start: float, end: float, later: Slice) -> Slice:
        assert later.policy is not None
        self.search.played.set_weights(later.policy.get_weights())
        earlier = self.inner(regress, start, end, later)
        found = self.search.best_against(earlier.waiting.network, start, later.policy, end - start)
        regret = found.regret + MEAN_STALENESS * (found.earlier_regret - found.regret)
        return replace(earlier, policy=found.policy, shortfall=(end - start) * max(regret, 0))

    def answer(self, slices: Sequence[Slice]) -> Answer:
        return replace(self.inner.answer(slices), policies=[each.policy for each in slices if each.policy is not None])

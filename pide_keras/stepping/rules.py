"""The step rules: how u at the start of a time step comes from u at its end.

Each rule is a few regressions. The paper's two rules are written out in `paper/splitting.py`.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from pide_keras.analysis.facts import Facts
from pide_keras.labels.training_sets import TrainingSets
from pide_keras.networks.base import Network
from pide_keras.paper.splitting import Regress, endpoint_step, midpoint_step
from pide_keras.recipes.base import Fit, Recipe
from pide_keras.stepping.answers import Answer


class Stage(NamedTuple):
    """What a rule has found for one time of the grid."""

    fit: Fit
    network: Network | None  # for the labels of the step before; None where the terminal condition itself serves
    companion: Network | None = None  # see `Answer`
    shortfall: float = 0.0  # about how much better decisions in the step from this time would have earned


class StepRule:
    #: As in `solve(rule=...)` and the report. Only the rules for a nonlinearity have one.
    name: ClassVar[str | None] = None
    #: The power of Δt in the rule's error, or None if it has no error.
    order: ClassVar[int | None] = None
    #: How many regressions one step takes.
    networks: ClassVar[int] = 1

    def training_sets(self, facts: Facts, recipe: Recipe, seed: int) -> TrainingSets:
        return TrainingSets(facts, recipe.margin, seed, gathers_stragglers=recipe.sets_gather_stragglers)

    def begin(self, terminal: Stage) -> Stage:
        return terminal

    def step(self, regress: Regress, start: float, end: float, later: Stage) -> Stage:
        """From the stage at `end` to that at `start`."""
        raise NotImplementedError

    def answer(self, facts: Facts, stages: Sequence[Stage]) -> Answer:
        """From the stages in order of time."""
        fits = [stage.fit for stage in stages]
        companions = [stage.companion or stage.fit.network for stage in stages] if stages[0].companion else []
        return Answer(np.array([fit.time for fit in fits]), [fit.network for fit in fits], companions)


def as_stage(fit: Fit, companion: Network | None = None) -> Stage:
    return Stage(fit, fit.network, companion)


class Endpoint(StepRule):
    """The paper's first rule takes f at the end of the step."""

    name = "endpoint"
    order = 1

    def step(self, regress: Regress, start: float, end: float, later: Stage) -> Stage:
        return as_stage(endpoint_step(regress, start, end, later.network))


class Midpoint(StepRule):
    """The paper's second rule takes f at the middle of the step, from a network fitted there by the first."""

    name = "midpoint"
    order = 2
    networks = 2

    def step(self, regress: Regress, start: float, end: float, later: Stage) -> Stage:
        return as_stage(midpoint_step(regress, start, end, later.network))


class Linear(StepRule):
    """Without f, a label is the payoff of the step plus the later network's value."""

    def step(self, regress: Regress, start: float, end: float, later: Stage) -> Stage:
        return as_stage(regress(start, end, later.network))


@dataclass(frozen=True)
class LinearToHorizon(StepRule):
    """Paths run to the horizon from every time. A heavy tail ends far beyond where any network was trained."""

    horizon: float

    def step(self, regress: Regress, start: float, end: float, later: Stage) -> Stage:
        return as_stage(regress(start, self.horizon, None))


RULES: dict[str, StepRule] = {"midpoint": Midpoint(), "endpoint": Endpoint()}

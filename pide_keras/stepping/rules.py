"""The step rules: how u at the start of a time step comes from u at its end.

Each rule is a few regressions. The label of one regression is built in `labels/step.py`.
"""

from dataclasses import dataclass
from typing import Protocol

from pide_keras.networks.base import Network
from pide_keras.recipes.base import Fit


class Regress(Protocol):
    """Fits u at `start` to labels from paths that run until `end`."""

    def __call__(
        self, start: float, end: float, later: Network | None, middle: Network | None = None, *, auxiliary: bool = False
    ) -> Fit: ...


class StepRule(Protocol):
    @property
    def name(self) -> str | None:
        """As in `solve(rule=...)` and the report. Rules for linear problems have none."""

    @property
    def order(self) -> int | None:
        """The power of Δt in the rule's error, or None if it has no error."""

    @property
    def networks(self) -> int:
        """How many regressions one step takes."""

    def step(self, regress: Regress, start: float, end: float, later: Network | None) -> Fit:
        """u at `start`. `later` is u at `end`, or None where the terminal condition itself serves."""


@dataclass(frozen=True)
class Endpoint:
    """The paper's first rule takes f at the end of the step."""

    name = "endpoint"
    order = 1
    networks = 1

    def step(self, regress: Regress, start: float, end: float, later: Network | None) -> Fit:
        return regress(start, end, later)


@dataclass(frozen=True)
class Midpoint:
    """The paper's second rule takes f at the middle of the step, from a network fitted there by the first."""

    name = "midpoint"
    order = 2
    networks = 2

    def step(self, regress: Regress, start: float, end: float, later: Network | None) -> Fit:
        middle = regress((start + end) / 2, end, later, auxiliary=True)
        return regress(start, end, later, middle.network)


@dataclass(frozen=True)
class Linear:
    """Without f, a label is the payoff of the step plus the later network's value."""

    name = None
    order = None
    networks = 1

    def step(self, regress: Regress, start: float, end: float, later: Network | None) -> Fit:
        return regress(start, end, later)


@dataclass(frozen=True)
class LinearToHorizon:
    """Paths run to the horizon from every time. A heavy tail ends far beyond where any network was trained."""

    horizon: float
    name = None
    order = None
    networks = 1

    def step(self, regress: Regress, start: float, end: float, later: Network | None) -> Fit:
        return regress(start, self.horizon, None)


RULES: dict[str, StepRule] = {"midpoint": Midpoint(), "endpoint": Endpoint()}

"""What the solver asks of a recipe."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, fields
from typing import Any, ClassVar, Protocol, Self

import numpy as np

from pide_keras.analysis.facts import Facts
from pide_keras.arguments import choice, flag, integer, real
from pide_keras.equation.problem import Problem
from pide_keras.labels.step import Step
from pide_keras.labels.training_sets import TrainingSets
from pide_keras.networks.base import Network
from pide_keras.paths.choice import MAX_STEPS, SCHEMES
from pide_keras.recipes.listeners import Listeners

#: See `Recipe.noise_deviations`. This holds even if the noise is one normal number, as on a point region.
MOST_NOISE_DEVIATIONS = 2.0


@dataclass(frozen=True)
class Fit:
    """One trained network and how its training went. Errors are root mean squares, in the units of u."""

    network: Network
    time: float
    lower: list[float]  # the corners of the training set
    upper: list[float]
    size: float  # of the fitted values
    noise: float  # the part of the error that is due to the labels' noise, where it is known
    misfit: float  # what the network demonstrably failed to fit
    paths: int
    escaped: float
    guarded: float
    seconds: float = 0.0
    step_error: float = 0.0  # that of the time step, where the regression measures it without a twin


@dataclass(frozen=True)
class Context:
    """What all regressions of one solve have in common."""

    facts: Facts
    sets: TrainingSets
    seed: int
    networks: int
    listeners: Listeners
    progress: Callable[[float], None]  # takes the finished share of the current network
    xla: bool
    resumed: Network | None  # the first network of the checkpoints, whose architecture the others must share
    #: Other work, which a recipe may call whenever it waits for XLA.
    meanwhile: Callable[[], None] | None
    along_paths: bool  # see `TimeGrid`


class Regression(ABC):
    """Fits u at the start of a step to labels."""

    @abstractmethod
    def fit(self, step: Step, previous: Fit | None, later: Fit | None) -> Fit:
        """`previous` was trained last, and `later` stands at the step's end. A step of no length fits the
        terminal condition itself."""


class Recipe(Protocol):
    """How to sample and fit. Nothing outside a recipe's folder asks which recipe it has."""

    name: ClassVar[str]
    #: The setting that buys accuracy, and how `check` words that advice.
    dial: ClassVar[str]
    remedy: ClassVar[str]
    #: The narrowest kink that the networks follow to 1%, as an `analysis.kinks.Kink.width`.
    sharpest_kink: ClassVar[float]
    has_learning_rate: ClassVar[bool]
    #: See `Scheme.gathers_stragglers`. This is for the paths that make the training sets.
    sets_gather_stragglers: ClassVar[bool]

    @property
    def scheme(self) -> str | None: ...

    @property
    def scheme_steps(self) -> int | None: ...

    @property
    def margin(self) -> float: ...

    @property
    def shortcuts(self) -> bool: ...

    @property
    def resolution(self) -> float:
        """The default numbers of steps grow with it. It is one at default settings."""

    @property
    def tolerance(self) -> float | None: ...

    @property
    def width(self) -> int | None: ...

    @property
    def comparable_width(self) -> int:
        """How wide a network of the fast recipe must at least be to give a second opinion."""

    @property
    def without(self) -> tuple[str, ...]:
        """The techniques that the user has switched off."""

    @property
    def transport(self) -> bool:
        """Whether ∂f/∂grad joins the drift where there is a boundary or f is steep."""

    def completed(self, problem: Problem) -> Self:
        """These settings, with the defaults for this kind of problem in place of None."""

    def adapted(self, facts: Facts) -> Self:
        """The same, with defaults that also take the analysis into account."""

    def stages(self, facts: Facts) -> int | None:
        """Into how many time steps a linear problem is split although only t=0 is wanted, if that pays."""

    def noise_deviations(self, facts: Facts) -> float:
        """In 19 of 20 solves, the noise's mean absolute error stays within this many of its standard deviations."""

    def widened(self, problem: Problem) -> Self | None:
        """These settings with a wider network, unless the recipe does not grow or is at its limit."""

    def with_less_noise(self, factor: float) -> Self:
        """These settings with the noise in u divided by `factor`, as far as the limits allow."""

    def with_finer_scheme(self, facts: Facts, parts: int) -> Self:
        """These settings with each step of the scheme cut into `parts`."""

    def users_network(self, problem: Problem) -> Network | None:
        """An untrained one, if the user has given a model of their own."""

    def regression(self, context: Context) -> Regression: ...

    def describe(self) -> dict[str, Any]:
        """The name and the settings as plain data."""


def plain_settings(recipe: Any) -> dict[str, Any]:
    settings = {field.name: getattr(recipe, field.name) for field in fields(recipe)}
    return {key: list(value) if isinstance(value, tuple) else value for key, value in settings.items()}


def check_simulation_settings(recipe: Any) -> None:
    if recipe.scheme is not None:
        choice("scheme", recipe.scheme, SCHEMES)
    if recipe.scheme_steps is not None:
        integer("scheme_steps", recipe.scheme_steps, 1, MAX_STEPS)
    if not 0 <= real("margin", recipe.margin) <= 10:
        raise ValueError(f"margin must be between 0 and 10 lengths of the region, got {recipe.margin}.")
    flag("shortcuts", recipe.shortcuts)


def scheme_refinement(recipe: Any) -> float:
    """The factor on the scheme's default steps. Its error of second order then falls like the labels' noise."""
    return recipe.resolution**0.25


def root_mean_square(values: Any) -> float:
    return float(np.sqrt(np.mean(np.square(values, dtype=np.float64))))

"""The fast recipe, as the solver sees it."""

from dataclasses import replace
from typing import Any, ClassVar, Self

from pide_keras.analysis.facts import Facts
from pide_keras.equation.problem import Problem
from pide_keras.paths.choice import MAX_STEPS, choose_scheme, is_exact
from pide_keras.recipes.base import Context, Regression, plain_settings, scheme_refinement
from pide_keras.recipes.fast.along_paths import AlongPaths
from pide_keras.recipes.fast.budget import noise_deviations
from pide_keras.recipes.fast.layout import stages_pay
from pide_keras.recipes.fast.regression import FastRegression
from pide_keras.recipes.fast.settings import FastSettings, fits_the_limit, usual_width, widest_default

#: With more stages than this, the networks' errors add up faster than the labels' noise falls.
STAGES = 4
#: Each stage of an infinite horizon then discounts by a factor of about e.
STAGES_WITHOUT_HORIZON = 11
#: Refinement raises the effort no further. That is some twenty minutes of work.
MOST_REFINED_EFFORT = 16.0


class Fast(FastSettings):
    __doc__ = FastSettings.__doc__

    name: ClassVar[str] = "fast"
    dial: ClassVar[str] = "effort"
    remedy: ClassVar[str] = "effort"
    #: Measured on calls with ever shorter horizons: the value at the strike is 0.5% off at this width, and 2% at 0.005.
    sharpest_kink: ClassVar[float] = 0.008
    has_learning_rate: ClassVar[bool] = False
    sets_gather_stragglers: ClassVar[bool] = False

    def adapted(self, facts: Facts) -> Self:
        return self.completed(facts.problem)

    def stages(self, facts: Facts) -> int | None:
        if facts.fading and not facts.weighted and "stages" not in self.without:
            return STAGES_WITHOUT_HORIZON
        return STAGES if stages_pay(self, facts) else None

    def noise_deviations(self, facts: Facts) -> float:
        return noise_deviations(self, facts)

    @property
    def comparable_width(self) -> int:
        return self.width or 0

    def widened(self, problem: Problem) -> Self | None:
        assert self.width is not None
        dim = problem.process.dim
        width = min(max(2 * self.width, 2 * usual_width(dim)), widest_default(dim))
        return replace(self, width=width) if width > self.width and fits_the_limit(width, dim) else None

    def with_less_noise(self, factor: float) -> Self:
        return replace(self, effort=min(self.effort * factor**2, max(self.effort, MOST_REFINED_EFFORT)))

    def with_finer_scheme(self, facts: Facts, parts: int) -> Self:
        if is_exact(facts):
            return self
        steps = choose_scheme(facts, "bridge", self.scheme_steps, scheme_refinement(self)).mesh.steps
        return replace(self, scheme_steps=min(parts * steps, MAX_STEPS))

    def users_network(self, problem: Problem) -> None:
        return None

    def regression(self, context: Context) -> Regression:
        return (AlongPaths if context.along_paths else FastRegression)(self, context)

    def describe(self) -> dict[str, Any]:
        return {"name": self.name} | plain_settings(self)

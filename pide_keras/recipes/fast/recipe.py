"""The fast recipe, as the solver sees it."""

from typing import Any, ClassVar, Self

from pide_keras.analysis.facts import Facts
from pide_keras.equation.problem import Problem
from pide_keras.recipes.base import Context, Regression, plain_settings
from pide_keras.recipes.fast.layout import stages_pay
from pide_keras.recipes.fast.regression import FastRegression
from pide_keras.recipes.fast.settings import FastSettings

#: With more stages than this, the networks' errors add up faster than the labels' noise falls.
STAGES = 4


class Fast(FastSettings):
    __doc__ = FastSettings.__doc__

    name: ClassVar[str] = "fast"
    dial: ClassVar[str] = "effort"
    remedy: ClassVar[str] = "effort"
    #: Measured on calls with ever shorter horizons: the value at the strike is 0.5% off at this width, and 2% at 0.005.
    sharpest_kink: ClassVar[float] = 0.008
    has_learning_rate: ClassVar[bool] = False

    def adapted(self, facts: Facts) -> Self:
        return self.completed(facts.problem)

    def stages(self, facts: Facts) -> int | None:
        return STAGES if stages_pay(self, facts) else None

    def users_network(self, problem: Problem) -> None:
        return None

    def regression(self, context: Context) -> Regression:
        return FastRegression(self, context)

    def describe(self) -> dict[str, Any]:
        return {"name": self.name} | plain_settings(self)

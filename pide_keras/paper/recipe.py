"""The paper's recipe, as the solver sees it."""

from typing import Any, ClassVar, Self

from pide_keras.analysis.facts import Facts
from pide_keras.equation.problem import Problem
from pide_keras.networks.base import Network
from pide_keras.networks.custom import custom_network
from pide_keras.paper.linear import LinearAlgorithm
from pide_keras.paper.settings import PaperSettings
from pide_keras.recipes.base import MOST_NOISE_DEVIATIONS, Context, Regression, plain_settings


class Paper(PaperSettings):
    __doc__ = PaperSettings.__doc__

    name: ClassVar[str] = "paper"
    dial: ClassVar[str] = "steps"
    remedy: ClassVar[str] = "steps, or use the fast recipe"
    #: Its networks round a kink several times as widely as those of the fast recipe.
    sharpest_kink: ClassVar[float] = 0.1
    resolution: ClassVar[float] = 1.0
    tolerance: ClassVar[None] = None
    comparable_width: ClassVar[int] = 0
    without: ClassVar[tuple[str, ...]] = ()
    transport: ClassVar[bool] = False
    has_learning_rate: ClassVar[bool] = True
    sets_gather_stragglers: ClassVar[bool] = True

    def stages(self, facts: Facts) -> int | None:
        return None

    def noise_deviations(self, facts: Facts) -> float:
        return MOST_NOISE_DEVIATIONS

    # The paper's settings are fixed, so this recipe is never refined.
    def widened(self, problem: Problem) -> None:
        return None

    def with_less_noise(self, factor: float) -> Self:
        return self

    def with_finer_scheme(self, facts: Facts, parts: int) -> Self:
        return self

    def users_network(self, problem: Problem) -> Network | None:
        return None if self.network is None else custom_network(self.network, problem.process.dim, problem.dtype, 0)

    def regression(self, context: Context) -> Regression:
        return LinearAlgorithm(self, context)

    def describe(self) -> dict[str, Any]:
        layers = None if self.network is None else _describe_layers(self.network())
        settings = plain_settings(self) | {"network": layers}
        if not self.activate_first:  # reports and checkpoints from before this setting describe the same training
            del settings["activate_first"]
        return {"name": self.name} | settings


def _describe_layers(model: Any) -> list[dict[str, str]]:
    return [
        {key: str(value) for key, value in layer.get_config().items() if key != "name" and not isinstance(value, dict)}
        for layer in getattr(model, "layers", [])
    ]

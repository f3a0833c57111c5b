"""The fast recipe's settings."""

from dataclasses import dataclass, replace
from typing import Self

from pide_keras.arguments import choice, integer, real
from pide_keras.equation.problem import Problem
from pide_keras.recipes.base import check_simulation_settings

TECHNIQUES = (
    "sobol",
    "alignment",
    "control_variates",
    "shared_paths",
    "stages",
    "warm_start",
    "trend",
    "boundary_inputs",
    "transport",
)
MAX_DIM = 200
MAX_EFFORT = 64
#: Up to this dimension, a few thousand points cover a region closely.
FEW_DIMENSIONS = 4
#: Default widths at effort one. Levenberg-Marquardt costs the square of the number of weights, so in many
#: dimensions the width falls to keep the first layer at about FIRST_LAYER_WEIGHTS.
WIDTH_ON_A_LINE, WIDTH_IN_FEW_DIMENSIONS, WIDTH_IN_MANY_DIMENSIONS, NARROWEST = 12, 16, 20, 4
FIRST_LAYER_WEIGHTS = 400
#: A default stays below the limit on the width, which leaves `check` room for a wider network.
WIDEST_DEFAULT, MAX_WIDTH, MAX_WEIGHTS = 40, 48, 4_000


def _usual_width(dim: int) -> int:
    if dim <= FEW_DIMENSIONS:
        return WIDTH_ON_A_LINE if dim == 1 else WIDTH_IN_FEW_DIMENSIONS
    return min(WIDTH_IN_MANY_DIMENSIONS, max(NARROWEST, FIRST_LAYER_WEIGHTS // dim))


@dataclass(frozen=True, kw_only=True)
class FastSettings:
    """Many quasi-random paths for each of a few thousand points, and a small network fitted by Levenberg-Marquardt.

    Args:
        effort: the one dial, from 1/64 to 64. Paths grow in proportion to it, and the points, the network
            and the default numbers of steps more slowly.
        width: of the two hidden layers; by default it follows the dimension and the effort.
        scheme, scheme_steps, margin, shortcuts: as for `Paper`, but the scheme is "bridge" by default.
        without: techniques to switch off. Without "transport", a problem with a boundary and a nonlinearity
            in the gradient is solved by the paper's time rule as it stands, which can be unstable.
    """

    effort: float = 1.0
    width: int | None = None
    scheme: str | None = None
    scheme_steps: int | None = None
    margin: float = 0.1
    shortcuts: bool = True
    without: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        if not 1 / MAX_EFFORT <= real("effort", self.effort) <= MAX_EFFORT:
            raise ValueError(f"effort must be between 1/64 and the limit of 64, got {self.effort}.")
        if self.width is not None:
            integer("width", self.width, 1, MAX_WIDTH)
        names = self.without if isinstance(self.without, tuple | list | set) else [self.without]
        object.__setattr__(self, "without", tuple(sorted(choice("without", name, TECHNIQUES) for name in names)))
        check_simulation_settings(self)

    def completed(self, problem: Problem) -> Self:
        """These settings, with the defaults for this problem in place of None."""
        dim = problem.process.dim
        if dim > MAX_DIM:
            raise ValueError(f"dim is {dim}, and the fast recipe's limit is {MAX_DIM}. Use recipe='paper'.")
        width = self.width or max(2, min(round(_usual_width(dim) * self.effort**0.25), WIDEST_DEFAULT))
        if width * (2 * dim + width) > MAX_WEIGHTS:
            raise ValueError(
                f"width {width} gives more than the limit of {MAX_WEIGHTS:,} weights in {dim} dimensions; lower it."
            )
        return replace(self, effort=float(self.effort), width=width, scheme=self.scheme or "bridge")

    @property
    def transport(self) -> bool:
        """At a boundary, the explicit rules cannot bear the steep layer in ∇u."""
        return "transport" not in self.without

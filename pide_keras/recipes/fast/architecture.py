"""Which inputs and how many units the fast recipe's networks get."""

from typing import Any

import numpy as np

from pide_keras.analysis.facts import Facts
from pide_keras.recipes.fast.faces import nearby_faces
from pide_keras.recipes.fast.settings import (
    FEW_DIMENSIONS,
    MOST_DIMENSIONS_FOR_LAYERS,
    WIDTH_ON_A_LINE,
    FastSettings,
    usual_width,
)

#: A whole coordinate with more values than this is a count, in which u is smooth, and not a list of regimes.
MOST_LEVELS = 24
#: Measured on a sine with eight periods, which twice the usual width then fits within a hundred iterations.
SHARPNESS = 8


def uses_symmetry(recipe: FastSettings, facts: Facts) -> bool:
    return facts.exchangeable and not {"symmetry", "pooling"} & set(recipe.without)


def architecture(recipe: FastSettings, facts: Facts, points: np.ndarray) -> dict[str, Any]:
    """The arguments of a `SmoothNetwork` for these training points."""
    problem, dim = facts.problem, facts.dynamics.dim
    assert recipe.width is not None
    symmetric = uses_symmetry(recipe, facts)
    # Layers that see little more than the summaries need not be narrow.
    few_inputs = symmetric or dim > MOST_DIMENSIONS_FOR_LAYERS
    widening = max(WIDTH_ON_A_LINE / usual_width(dim), 1) if few_inputs else 1
    return {
        "dim": dim,
        "dtype": problem.dtype,
        "width": round(recipe.width * widening),
        "faces": [] if "boundary_inputs" in recipe.without else nearby_faces(problem.domain, points),
        "trend": "trend" not in recipe.without,
        "levels": indicator_levels(problem.region.integers, points),
        "pooled": few_inputs or (dim > FEW_DIMENSIONS and "pooling" not in recipe.without),
        "coordinates": "none" if symmetric else "all",
    }


def indicator_levels(integers: tuple[int, ...], points: np.ndarray) -> list[list[float]]:
    found = {axis: np.unique(points[:, axis]).tolist() for axis in integers}
    return [[axis, value] for axis, values in found.items() if 2 < len(values) <= MOST_LEVELS for value in values]


def sharpness(recipe: FastSettings, dim: int) -> float:
    """A network is made much wider than usual to follow fine detail, so its first units start with sharper bends."""
    assert recipe.width is not None
    widening = recipe.width / usual_width(dim)
    return SHARPNESS * widening if widening >= 2 and dim <= FEW_DIMENSIONS else 1.0

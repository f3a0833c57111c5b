"""The features that the recipes with networks cannot solve together."""

import math

from pide_keras.equation.problem import Problem
from pide_keras.equation.sets import Box
from pide_keras.grid.settings import MOST_CONTINUOUS_COORDINATES, fits_a_grid

_SLANTED = "a domain that is not a Box"
_PAIRS = (
    ("stopping", "control"),
    ("stopping", "nonlinearity"),
    ("control", "nonlinearity"),
    ("control", "reflection"),
    ("reflection", _SLANTED),
    *(("horizon=inf", other) for other in ("stopping", "control", "nonlinearity")),
)


def require_solvable_by_networks(problem: Problem, recipe: str) -> None:
    present = {name for name in ("stopping", "control", "reflection", "nonlinearity") if getattr(problem, name)}
    if problem.horizon == math.inf:
        present.add("horizon=inf")
    if not isinstance(problem.domain, Box | None):
        present.add(_SLANTED)
    for one, other in _PAIRS:
        if {one, other} <= present:
            raise ValueError(
                f"In the {recipe} recipe, {one} is not supported together with {other}. {_use_a_grid(problem)}"
            )


def require_paths(problem: Problem) -> None:
    if problem.reflection is not None and not isinstance(problem.domain, Box | None):
        raise ValueError(f"On paths, reflection is not supported together with {_SLANTED}. {_use_a_grid(problem)}")


def _use_a_grid(problem: Problem) -> str:
    if fits_a_grid(problem):
        return 'Use recipe="grid".'
    return f'Only recipe="grid" solves that, in up to {MOST_CONTINUOUS_COORDINATES} continuous coordinates.'

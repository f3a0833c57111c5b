"""The other step lengths that a solve may be compared with, in the order in which they are tried."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

from pide_keras.fast.horizon import Backward
from pide_keras.fast.labels.budget import Budget
from pide_keras.fast.method import Method
from pide_keras.paths.mesh import Mesh
from pide_keras.training.times import TWIN_FACTORS, coarsened, divided

#: Breaks and dates keep some steps short. A twin is of use if its steps differ from all others by this factor.
LEAST_FACTOR = 1.45


class Variant(NamedTuple):
    """An attempt's method with other steps."""

    ratio: float  # they are so many times as long
    budget: Budget  # which holds the time grid
    scheme_share: float  # see `Mesh.share`


def variants(method: Method, work_of_solve: float) -> Iterator[Variant]:
    """None if the steps have no error. Shorter steps come last, for where longer ones do not exist or diverge."""
    horizon, grid, mesh = method.horizon, method.horizon.grid, method.scheme.mesh
    if mesh.is_exact and not grid.has_error:
        return
    steps = _steps(horizon, mesh, 1.0)

    def variant(other: Backward, share: float) -> Variant:
        budget = replace(method.budget, aim=method.budget.aim.for_a_twin(work_of_solve), horizon=other)
        return Variant(steps / _steps(other, mesh, share), budget, share)

    longest = math.inf
    for factor in TWIN_FACTORS:
        longer = variant(replace(horizon, grid=coarsened(grid, factor)), 1 / factor)
        if LEAST_FACTOR <= longer.ratio <= longest / LEAST_FACTOR:
            longest = longer.ratio
            yield longer
    finer_grid = divided(grid, 2) if grid.has_error else coarsened(grid, max(TWIN_FACTORS))
    yield variant(replace(horizon, grid=finer_grid), 2.0 if grid.has_error else 2 * steps / mesh.steps)


def _steps(horizon: Backward, mesh: Mesh, share: float) -> int:
    """Those of the time grid if they have an error, and otherwise those of the scheme."""
    if horizon.grid.has_error:
        return len(horizon.intervals)
    return sum(mesh.steps_between(start, end, share) for start, end in horizon.intervals)

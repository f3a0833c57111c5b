"""`Solution.bounds`, for either kind of solution."""

import warnings

import numpy as np

from pide_keras.basics.errors import ConvergenceWarning, DivergenceError
from pide_keras.basics.process_settings import plain_arithmetic
from pide_keras.equation.problem import Problem
from pide_keras.preparation.prepare import prepare
from pide_keras.solution.contents import Contents, GridContents
from pide_keras.solution.grid_values import GridValues
from pide_keras.verification.duality import Holder, excess_interval, has_bounds, holder_of

#: Warnings point at the user's call, beyond the decorator and the method.
_CALLER = 4


@plain_arithmetic()
def bounds_for(contents: Contents, problem: Problem, x: np.ndarray, seed: int) -> tuple[np.ndarray, np.ndarray]:
    if not has_bounds(problem):
        raise ValueError(
            "bounds needs a problem with stopping, and without a control, a nonlinearity or events. Use check."
        )
    if not len(x):
        return np.zeros(0), np.zeros(0)
    prepared = prepare(problem, starts=x, importance=False)
    for doubt in prepared.doubts:
        warnings.warn(doubt, ConvergenceWarning, stacklevel=_CALLER)
    holder = _holder_of_grid(contents) if isinstance(contents, GridContents) else holder_of(contents.answer)
    excesses = np.array([excess_interval(prepared.facts, holder, start[None], seed) for start in x])
    lower, upper = holder.value(0.0, x) + excesses.T
    if not np.isfinite([lower, upper]).all():
        raise DivergenceError("The paths of the bounds gave NaN or infinity. Make every function finite everywhere.")
    return lower, upper


def _holder_of_grid(contents: GridContents) -> Holder:
    values = GridValues(contents)
    return Holder(
        value=lambda t, x: values.derivative_anywhere(0, x.astype(np.float64), np.array([t])),
        stops=lambda t, x: values.stops_anywhere(x.astype(np.float64), np.array([t])),
    )

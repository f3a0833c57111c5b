"""`Solution.check`, for either kind of solution."""

import numpy as np

from pide_keras.basics.process_settings import plain_arithmetic
from pide_keras.equation.problem import Problem
from pide_keras.fast.checking import ErrorEstimate, Solved, estimate_error, points_of
from pide_keras.solution.catalogue import restore_recipe
from pide_keras.solution.contents import Contents, GridContents
from pide_keras.solution.grid_values import GridValues
from pide_keras.solution.referee import ask_grid
from pide_keras.tensors.devices import on_the_host

#: A grid's solution is compared with one that has this share of its tolerance.
_FINER = 0.1


@plain_arithmetic()
@on_the_host()
def estimate_for(contents: Contents, problem: Problem, effort: float, progress: bool) -> ErrorEstimate:
    if isinstance(contents, GridContents):
        return _by_finer_grid(contents, problem, effort)
    report = contents.report
    solved = Solved(
        recipe=restore_recipe(report["recipe"]),
        seed=report["seed"],
        rule=report["rule"],
        time_steps=report["time_steps"],
        answer=contents.answer,
        noise=report["fits"][-1]["noise"],
        misfit=report["fits"][-1]["misfit"],
    )
    return estimate_error(problem, solved, effort, progress, ask_grid)


def _by_finer_grid(contents: GridContents, problem: Problem, effort: float) -> ErrorEstimate:
    x, own = points_of(problem), contents.report["accuracy"]["total"]
    referee = ask_grid(problem, x, _FINER * min(own, contents.report["recipe"]["tolerance"]) / effort)
    if referee is None:
        if contents.report["warning"]:
            return ErrorEstimate(0.0, np.inf, np.inf, np.inf, contents.size, contents.report["warning"])
        total, advice = own * contents.size, "This is the grid's own estimate, since no finer grid has passed an audit."
        return ErrorEstimate(0.0, total, total, total, contents.size, advice)
    differences = np.abs(GridValues(contents).derivative_anywhere(0, x, np.zeros(1)) - referee.values)
    total = float(differences.mean()) + referee.error
    return ErrorEstimate(0.0, total, total, max(float(differences.max()), total), contents.size, "Lower the tolerance.")

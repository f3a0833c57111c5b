"""The fast recipe: plan, carry out, measure the error, and refine until it is within the tolerance."""

import math
import os
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import count

from pide_keras.basics.deadline import OutOfTime
from pide_keras.basics.errors import DivergenceError
from pide_keras.basics.forecast import Forecast
from pide_keras.equation.measure import require_one_sign
from pide_keras.fast.planning.choice import choose_method, first_plan, rough_plan
from pide_keras.fast.planning.refinement import refined
from pide_keras.fast.running import carry_out
from pide_keras.tensors.devices import on_the_host
from pide_keras.training.plan import Plan, Request, Run
from pide_keras.verification.accuracy import assess, noise_at, values_on_region
from pide_keras.verification.attempts import audited
from pide_keras.verification.report import Report

MOST_REFINEMENTS = 4
#: A network proves the sign of u where it is so many times its usual error.
SIGN_DEVIATIONS = 10
REFINEMENT_FOLDER = "refinement"


@on_the_host()
def solve_fast(request: Request) -> Report:
    if request.progress and request.deadline.seconds == math.inf:
        request = replace(request, forecast=Forecast(request.recipe.aim.tolerance))
    return audited(request, first_plan, _best_run, request.recipe.tolerance)


def _best_run(request: Request, plan: Plan, folder: str) -> Run:
    """The last one or, if time runs out, the most accurate of those that have ended."""
    runs: list[Run] = []
    try:
        if request.deadline.seconds < math.inf:
            runs.extend(_in_reserve(request, plan))
        for run in _ever_finer(request, plan, folder):
            runs = [min(runs, key=_error), run] if runs else [run]
    except OutOfTime:
        if not runs:
            raise
    return min(runs, key=_error) if request.deadline.has_run_out else runs[-1]


def _error(run: Run) -> float:
    return math.inf if run.plan.doubts else assess(run).total


def _in_reserve(request: Request, plan: Plan) -> Iterator[Run]:
    """A rough answer, in case the time is too short for the planned one. Nothing stores or watches it."""
    rough = rough_plan(request, plan)
    if rough is not None:
        with suppress(DivergenceError):
            yield carry_out(replace(request, callbacks=()), rough, choose_method(rough), note=", a rough answer first")


def _ever_finer(request: Request, plan: Plan, folder: str) -> Iterator[Run]:
    aim, deadline, attempt, work, error = request.recipe.aim, request.deadline, folder, 0.0, None
    for refinements in count(1):
        deadline.require()
        plan, store = request.checkpoints(plan, attempt)
        resumed, began = store.get(0) if store else None, deadline.used
        if request.forecast:
            request.forecast.begin_attempt(error)
        note = "" if error is None else f", refining an error of {error:.1e}"
        run = carry_out(request, plan, choose_method(plan, resumed.network if resumed else None), store, note)
        if plan.pointwise:
            require_one_sign(values_on_region(run), SIGN_DEVIATIONS * math.hypot(noise_at(run), run.on_grid[0].misfit))
        yield run
        accuracy, work = assess(run), work + run.work
        error, is_met = accuracy.total, accuracy.total <= accuracy.allowed(aim.tolerance)
        if is_met or run.plan.doubts or work >= aim.total_work or refinements > MOST_REFINEMENTS:
            return
        spare_work = aim.total_work - work
        finer = refined(request, run, spare_work)
        if finer is None:
            return
        work_in_time = (run.work or 1.0) * deadline.left / max(deadline.used - began, 1e-9)
        if work_in_time < spare_work:
            finer = refined(request, run, work_in_time)
        if finer is None:
            deadline.give_up()
        plan, attempt = finer, os.path.join(folder, f"{REFINEMENT_FOLDER}-{refinements}")

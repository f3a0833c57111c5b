"""The fast recipe: plan, carry out, measure the error, and refine until it is within the tolerance."""

import os
from itertools import count

from pide_keras.fast.planning.choice import choose_method, first_plan
from pide_keras.fast.planning.refinement import refined
from pide_keras.fast.running import carry_out
from pide_keras.training.plan import Plan, Request, Run
from pide_keras.verification.accuracy import assess
from pide_keras.verification.attempts import audited
from pide_keras.verification.report import Report

MOST_REFINEMENTS = 4
REFINEMENT_FOLDER = "refinement"


def solve_fast(request: Request) -> Report:
    return audited(request, first_plan, _refine, request.recipe.tolerance)


def _refine(request: Request, plan: Plan, folder: str) -> Run:
    aim, attempt, note, work = request.recipe.aim, folder, "", 0.0
    for refinements in count(1):
        plan, store = request.checkpoints(plan, attempt)
        resumed = store.get(0) if store else None
        run = carry_out(request, plan, choose_method(plan, resumed.network if resumed else None), store, note)
        error, work = assess(run).total, work + run.work
        if error <= aim.tolerance or run.plan.doubts or work >= aim.total_work or refinements > MOST_REFINEMENTS:
            break
        finer = refined(request, run, spare_work=aim.total_work - work)
        if finer is None:
            break
        plan, note = finer, f", refining an error of {error:.1e}"
        attempt = os.path.join(folder, f"{REFINEMENT_FOLDER}-{refinements}")
    return run

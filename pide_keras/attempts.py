"""The attempts of one solve: refine until the aim is met, audit, and repeat once with caution if the audit fails."""

import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import keras

from pide_keras.equation.problem import Problem
from pide_keras.recipes.base import Recipe
from pide_keras.solution.checkpoints import open_checkpoints
from pide_keras.solution.report import Report
from pide_keras.stepping.grid import MAX_TIME_STEPS, divided
from pide_keras.stepping.loop import execute
from pide_keras.stepping.plan import Plan, Run, make_plan
from pide_keras.verification.audit import audit
from pide_keras.verification.diagnosis import diagnose, failed_audit
from pide_keras.verification.refinement import Accuracy, assess, missed_tolerance, refined, with_extrapolation
from pide_keras.verification.trial import Trial, needs_answer

#: Without shortcuts every jump is drawn on its own. With more on a path, a repeat would take hours.
MOST_JUMPS_TO_REPEAT = 1_000
MOST_REFINEMENTS = 4
REPEAT_FOLDER = "without-shortcuts"


@dataclass(frozen=True)
class Request:
    """The checked arguments of `solve`."""

    problem: Problem
    recipe: Recipe
    seed: int
    time_steps: int | None
    rule: str
    checkpoints: str | os.PathLike[str] | None
    callbacks: Sequence[keras.callbacks.Callback]
    progress: bool

    def plan(self, recipe: Recipe) -> Plan:
        return make_plan(self.problem, recipe, self.seed, self.time_steps, self.rule)

    def run(
        self, plan: Plan, folder: str, refines: Accuracy | None = None, meanwhile: Callable[[], None] | None = None
    ) -> Run:
        """`refines` is the accuracy of the attempt before, if there was one. For `meanwhile`, see `Context`."""
        store = None
        if self.checkpoints is not None:
            path, refining = Path(self.checkpoints, folder), refines is not None
            plan, store = open_checkpoints(path, plan, self.recipe, self.time_steps, refining=refining)
        note = "" if refines is None else f", refining an error of {refines.total:.1e}"
        return execute(plan, store, self.callbacks, self.progress, note, meanwhile)


def fulfil(request: Request) -> Report:
    report = _refine_and_audit(request, request.plan(request.recipe), "")
    if report.audit.outcome != "failed":
        return report
    remedies = _coarse_choices(request, report.run.plan)
    is_explained = remedies or report.warnings
    if not is_explained and request.recipe.shortcuts and report.run.plan.facts.expected_jumps <= MOST_JUMPS_TO_REPEAT:
        report = _repeat_with_caution(request)
    if report.audit.outcome == "failed":
        return replace(report, warnings=(failed_audit(report.run, report.audit, remedies), *report.warnings))
    return report


def _refine_and_audit(request: Request, plan: Plan, folder: str) -> Report:
    trial = None if needs_answer(plan.facts) else Trial(plan, None)
    run = request.run(plan, folder, meanwhile=trial.simulate_ahead if trial else None)
    accuracy = assess(run)
    freedom = {"may_widen": request.recipe.width is None, "may_divide": not _coarse_choices(request, plan)}
    for count in range(1, MOST_REFINEMENTS + 1):
        finer = refined(run, accuracy, grown=run.plan.recipe.width != plan.recipe.width, **freedom)
        if finer is None:
            break
        run = request.run(finer, os.path.join(folder, f"refinement-{count}"), accuracy)
        accuracy = assess(run)
    trial = trial or Trial(run.plan, run.answer)
    result = audit(trial, run.answer)
    if plan.recipe.tolerance is not None and result.outcome != "inconclusive":
        accuracy = with_extrapolation(accuracy, run, trial)
    warnings = *diagnose(run, result, accuracy), missed_tolerance(accuracy, plan.recipe.tolerance)
    return Report(run, result, tuple(filter(None, warnings)), accuracy if plan.recipe.tolerance else None)


def _repeat_with_caution(request: Request) -> Report:
    plan = request.plan(replace(request.recipe, shortcuts=False))  # type: ignore[type-var]
    if plan.grid.rule.order is not None and len(plan.grid.times) <= MAX_TIME_STEPS // 2:
        plan = replace(plan, grid=divided(plan.grid, 2))
    report = _refine_and_audit(request, plan, REPEAT_FOLDER)
    if report.audit.outcome == "passed":
        return replace(report, audit=replace(report.audit, outcome="passed without shortcuts"))
    if report.audit.outcome == "inconclusive":
        unaudited = "The solve failed its audit, and its repeat without shortcuts could not be audited."
        return replace(report, warnings=(unaudited, *report.warnings))
    return report


def _coarse_choices(request: Request, plan: Plan) -> list[str]:
    """Remedies for the steps that the user has fixed. Those explain a failed audit better than any shortcut."""
    order = plan.grid.rule.order
    remedies = {
        "raise time_steps": request.time_steps is not None and order is not None,
        'use rule="midpoint"': plan.grid.rule.name == "endpoint",
        "raise scheme_steps": request.recipe.scheme_steps is not None,
        'use scheme="bridge"': request.recipe.scheme == "euler",
    }
    return [remedy for remedy, applies in remedies.items() if applies]

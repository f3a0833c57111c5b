"""The end of every solve with networks: audit it, and repeat it once with caution if the audit fails."""

from collections.abc import Callable
from dataclasses import replace

from pide_keras.training.plan import Plan, Request, Run
from pide_keras.training.times import MAX_TIME_STEPS, divided
from pide_keras.verification.accuracy import assess, with_extrapolation
from pide_keras.verification.audit import audit
from pide_keras.verification.diagnosis import diagnose, failed_audit
from pide_keras.verification.report import Report
from pide_keras.verification.trial import Trial

#: Without shortcuts every jump is drawn on its own. With more on a path, a repeat would take hours.
MOST_JUMPS_TO_REPEAT = 1_000
REPEAT_FOLDER = "without-shortcuts"


def audited(
    request: Request,
    plan_for: Callable[[Request], Plan],
    train: Callable[[Request, Plan, str], Run],
    tolerance: float | None = None,
) -> Report:
    """`train` also takes the name of the attempt, for its checkpoints. `tolerance` is the user's."""
    report = _judged(train(request, plan_for(request), ""), tolerance)
    if report.audit.outcome != "failed":
        return report
    plan = report.run.plan
    remedies = coarse_choices(request, plan)
    is_explained = remedies or report.warnings
    if not is_explained and plan.recipe.shortcuts and plan.facts.measured.expected_jumps <= MOST_JUMPS_TO_REPEAT:
        plan = plan_for(replace(request, recipe=replace(request.recipe, shortcuts=False)))
        report = _as_repeat(_judged(train(request, _with_half_steps(plan), REPEAT_FOLDER), tolerance))
    if report.audit.outcome == "failed":
        return replace(report, warnings=(failed_audit(report.run, report.audit, remedies), *report.warnings))
    return report


def coarse_choices(request: Request, plan: Plan) -> list[str]:
    """Remedies for the steps that the user has fixed. Those explain a failed audit better than any shortcut."""
    remedies = {
        "raise time_steps": request.time_steps is not None and plan.grid.has_error,
        'use rule="midpoint"': plan.rule == "endpoint",
        "raise scheme_steps": request.recipe.scheme_steps is not None,
        'use scheme="bridge"': request.recipe.scheme == "euler",
    }
    return [remedy for remedy, applies in remedies.items() if applies]


def _judged(run: Run, tolerance: float | None) -> Report:
    trial, accuracy = Trial(run.plan, run.answer), assess(run)
    result = audit(trial, run.answer)
    if result.outcome != "inconclusive":
        accuracy = with_extrapolation(accuracy, run, trial)
    return Report(run, result, tuple(diagnose(run, result, accuracy, tolerance)), accuracy)


def _with_half_steps(plan: Plan) -> Plan:
    if plan.grid.has_error and len(plan.grid.times) <= MAX_TIME_STEPS // 2:
        return replace(plan, grid=divided(plan.grid, 2))
    return plan


def _as_repeat(report: Report) -> Report:
    if report.audit.outcome == "passed":
        return replace(report, audit=replace(report.audit, outcome="passed without shortcuts"))
    if report.audit.outcome == "inconclusive":
        unaudited = "The solve failed its audit, and its repeat without shortcuts could not be audited."
        return replace(report, warnings=(unaudited, *report.warnings))
    return report

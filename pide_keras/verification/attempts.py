"""The end of every solve with networks: audit it, and repeat it once with caution if the audit fails."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace

from pide_keras.basics.deadline import Deadline, OutOfTime
from pide_keras.paths.choice import choose_scheme
from pide_keras.training.plan import Plan, Request, Run
from pide_keras.training.times import MAX_TIME_STEPS, divided
from pide_keras.verification.accuracy import assess, judged_points, with_extrapolation
from pide_keras.verification.audit import FULL_LATER_AUDITS, Audit, audit, inconclusive
from pide_keras.verification.diagnosis import diagnose, failed_audit
from pide_keras.verification.network_trial import NetworkTrial
from pide_keras.verification.report import Report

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
    report = _judged(train(request, plan_for(request), ""), tolerance, request.deadline)
    if report.audit.outcome != "failed":
        return report
    plan = report.run.plan
    remedies = coarse_choices(request, plan)
    is_explained = remedies or report.warnings or report.run.cut_short
    if not is_explained and plan.recipe.shortcuts and plan.facts.measured.expected_jumps <= MOST_JUMPS_TO_REPEAT:
        with suppress(OutOfTime):
            request.deadline.require()
            plan = plan_for(replace(request, recipe=replace(request.recipe, shortcuts=False)))
            repeat = train(request, _with_half_steps(plan), REPEAT_FOLDER)
            report = _as_repeat(_judged(repeat, tolerance, request.deadline))
    if report.audit.outcome == "failed":
        return replace(report, warnings=(failed_audit(report.run, report.audit, remedies), *report.warnings))
    return report


def coarse_choices(request: Request, plan: Plan) -> list[str]:
    """Remedies for the steps that the user has fixed. Those explain a failed audit better than any shortcut."""
    remedies = {
        "raise time_steps": request.time_steps is not None and plan.grid.has_error,
        'use rule="midpoint"': plan.rule == "endpoint",
        "raise scheme_steps": request.recipe.scheme_steps is not None,
        'use scheme="bridge"': request.recipe.scheme == "euler" and not _euler_is_exact(plan),
    }
    return [remedy for remedy, applies in remedies.items() if applies]


def _euler_is_exact(plan: Plan) -> bool:
    return choose_scheme(plan.facts, "euler", None).mesh.is_exact


def _judged(run: Run, tolerance: float | None, deadline: Deadline) -> Report:
    trial, accuracy, unaudited = NetworkTrial(run.plan, run.answer, deadline=deadline), assess(run), []
    was_short_of_time = deadline.has_run_out or accuracy.largest_part in deadline.neglected
    try:
        result = audit(trial)
        if result.outcome != "failed":
            result = next((each for each in _later_audits(run, deadline) if each.outcome == "failed"), result)
    except OutOfTime:
        result, unaudited = inconclusive(trial), ["The time limit left no time for the audit. Raise time_limit."]
    if result.outcome != "inconclusive":
        accuracy = with_extrapolation(accuracy, run, trial)
    reasons = diagnose(run, result, accuracy, tolerance)
    if reasons and was_short_of_time:
        reasons.insert(0, f"The time limit of {deadline.seconds:g} s cut the solve short, so raise time_limit first.")
    return Report(run, result, (*reasons, *unaudited), accuracy)


def _later_audits(run: Run, deadline: Deadline) -> Iterator[Audit]:
    for time in run.plan.times:
        length = min(FULL_LATER_AUDITS / len(run.plan.times), 1)
        yield audit(NetworkTrial(run.plan, run.answer, length, deadline, time, judged_points(run, time)))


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

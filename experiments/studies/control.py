"""What the two control studies with a closed form share: errors over time, and the comparison of the rules."""

from collections.abc import Callable
from typing import Any

import numpy as np

from experiments.studies.data import Data
from experiments.studies.figures import Curve, Figure, Panel
from experiments.studies.quiet import without_extrapolation_warnings
from experiments.studies.results import Results, count_runs, errors_of, spread, training_time
from experiments.studies.study import Row

Measure = Callable[[np.ndarray, np.ndarray], float]


def errors_over_time(
    solution: Any, x: np.ndarray, value: Callable[..., np.ndarray], scheme: Any, measure: Measure
) -> Data:
    """At each grid time before the horizon: the networks' error, and that of perfectly trained ones.

    `value(t, x)` is the truth, and `scheme(rule, steps, x)` the rule's exact result at every grid time.
    """
    times = solution.times[:-1]
    with without_extrapolation_warnings():  # they estimate the error that is measured here
        of_networks = [measure(solution(x, t), value(t, x)) for t in times]
    perfect = scheme(solution.report["rule"], len(times), x)
    return {
        "times": times,
        "errors": of_networks,
        "scheme_errors": [measure(values, value(t, x)) for t, values in zip(times, perfect, strict=False)],
    }


def errors(_: Any, observed: Data, reference: Data) -> dict[str, float]:
    return {"at_start": observed["errors"][0], "mean_over_time": float(np.mean(observed["errors"]))}


def no_reference(*_: Any) -> Data:
    """Each run evaluates the closed form on its own time grid."""
    return {}


def error_figure(results: Results, number: int, subject: str, ylabel: str) -> Figure:
    curves, excesses = [], []
    for index, (rule, steps) in enumerate(results.variants):
        observed = [run["observed"] for run in results.select(rule, steps)]
        times, over_runs = observed[0]["times"], np.array([each["errors"] for each in observed])
        label = f"{rule}, N={steps}: {'mean and range of ' * (len(observed) > 1)}{count_runs(len(observed))}"
        curves += [
            Curve(label, times, over_runs.mean(0), f"runs{index % 3}", over_runs.min(0), over_runs.max(0)),
            Curve(f"{rule}, N={steps}: scheme's own error", times, observed[0]["scheme_errors"], f"exact{index % 3}"),
        ]
        excess = over_runs - observed[0]["scheme_errors"]
        excesses.append(curves[-2]._replace(y=excess.mean(0), low=excess.min(0), high=excess.max(0)))
    panels = [
        [Panel("", "time t", ylabel, curves[::2] + curves[1::2], "y")],
        [Panel("", "time t", "minus scheme's own", excesses)],
    ]
    return Figure(f"figure{number}", f"Figure {number}: {subject}\n{results.recipe_name}", panels, 2)


def claims(seconds: str, *endpoint_steps: int) -> tuple[tuple[str, str], ...]:
    beaten = [(_beats(10, steps), "yes") for steps in endpoint_steps]
    return (*beaten, ("training time, midpoint, N=10, s", seconds))


def _beats(midpoint_steps: int, endpoint_steps: int) -> str:
    return f"midpoint N={midpoint_steps} beats endpoint N={endpoint_steps}"


def error_rows(results: Results, kind: str) -> list[Row]:
    rows = []
    for rule, steps in results.variants:
        runs = results.select(rule, steps)
        error, own = spread(errors_of(runs, "at_start")), runs[0]["observed"]["scheme_errors"][0]
        rows.append(Row(f"{kind} error at t=0, {rule}, N={steps}", "picture only", error, f"scheme's own: {own:.2e}"))
    return rows


def rule_row(results: Results, endpoint_factor: int = 1) -> Row:
    """The midpoint rule beats the endpoint rule if its mean error is lower at t=0 and on average over time."""
    steps = results.variants[0][1] or 0
    claim = _beats(steps, endpoint_factor * steps)
    midpoint, endpoint = (results.select("midpoint", steps), results.select("endpoint", endpoint_factor * steps))
    if not midpoint or not endpoint:
        return Row(claim, "yes", "")
    start, overall = (
        errors_of(endpoint, n).mean() / errors_of(midpoint, n).mean() for n in ("at_start", "mean_over_time")
    )
    return Row(
        claim, "yes", f"error ratio {start:.1f} at t=0, {overall:.1f} over time", "", bool(min(start, overall) > 1)
    )


def time_row(results: Results, published: str) -> Row:
    rule, steps = results.variants[0]
    quantity = f"training time, {rule}, N={steps}, s"
    return Row(quantity, published if rule == "midpoint" else "", training_time(results.main_runs, ".0f"))


def diagnostic_rows(results: Results, *, guarded: bool) -> list[Row]:
    rows = [
        Row(
            "share of paths that left the next training set",
            "",
            spread([run["escaped"] for run in results.runs], ".1e"),
        )
    ]
    if guarded:
        shares = spread([run["guarded"] for run in results.runs], ".1e")
        rows.append(Row("share of evaluations of f with the guard acting", "", shares))
    return rows

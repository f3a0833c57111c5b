"""What becomes of one random problem, and the counts over many."""

import time
import warnings

import numpy as np

from experiments.runner.settings import import_library
from experiments.studies.data import Data

WRONG = 1e-2
#: One problem in so many also gets `check`, which costs three more solves. It is prime to the number of kinds.
CHECKED = 9


def solve_one(seed: int, effort: float) -> Data:
    pk = import_library()
    from experiments.survey.problems import random_problem

    known, began = random_problem(seed), time.perf_counter()
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", pk.ConvergenceWarning)  # it is read from the report
            solution = pk.solve(known.problem, pk.Fast(effort=effort), seed=seed, progress=False)
    except pk.DivergenceError as error:
        return {"seed": seed, "problem": known.text, "error": None, "warning": str(error), "audit": None}
    outcome = {
        "seed": seed,
        "problem": known.text,
        "error": known.error(solution),
        "warning": solution.report["warning"],
        "audit": solution.report["audit"]["outcome"],
        "seconds": round(time.perf_counter() - began, 1),
        "audit_seconds": round(solution.report["audit"]["seconds"], 2),
    }
    if seed % CHECKED == 0 and solution.converged:
        outcome["estimate"] = solution.check(known.problem, progress=False).total / float(np.abs(known.truth).mean())
    return outcome


def summary(outcomes: list[Data]) -> str:
    """A Markdown table with a row for each kind of problem, and two lines on the audit and on `check`."""
    kinds = sorted({outcome["problem"].partition(":")[0] for outcome in outcomes})
    lines = ["| kind | right | warned | silently wrong | median error | largest error |", "| --- " * 6 + "|"]
    lines += [_row(kind, [each for each in outcomes if each["problem"].startswith(kind)]) for kind in kinds]
    lines.append(_row("all", outcomes))

    sound = [each for each in outcomes if each["error"] is not None and each["error"] <= WRONG]
    alarms = sum(each["audit"] not in ("passed", "inconclusive") for each in sound)
    undecided = sum(each["audit"] == "inconclusive" for each in sound)
    lines.append(f"\nOf {len(sound)} sound solves, the audit failed {alarms} and was inconclusive on {undecided}.")
    ratios = [each["estimate"] / each["error"] for each in outcomes if "estimate" in each and each["error"]]
    if ratios:
        lines.append(f"On {len(ratios)} problems, check gave {min(ratios):.2f} to {max(ratios):.2f} times the error.")
    return "\n".join(lines)


def _row(name: str, outcomes: list[Data]) -> str:
    """The errors are those of the answers that came without a warning."""
    errors = [each["error"] for each in outcomes if each["warning"] is None]
    wrong = sum(error > WRONG for error in errors)
    sizes = f"{np.median(errors):.1e} | {max(errors):.1e}" if errors else " | "
    return f"| {name} | {len(errors) - wrong} | {len(outcomes) - len(errors)} | {wrong} | {sizes} |"

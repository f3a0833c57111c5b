"""Single measurements. Each runs in a new process, so it pays for its own compilation and shows its own memory."""

import sys
import time
import warnings
from dataclasses import replace
from typing import Any

import numpy as np

from experiments.runner.jobs import environment
from experiments.runner.settings import import_library, make_recipe
from experiments.studies.catalogue import find
from experiments.studies.data import Data, plain

PROJECTION_STEPS = 1_500


def _timed_solve(problem: Any, recipe: Any, **options: Any) -> tuple[Any, Data]:
    import resource

    began = time.perf_counter()
    solution = import_library().solve(problem, recipe, progress=False, **options)
    seconds = time.perf_counter() - began
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (2**30 if sys.platform == "darwin" else 2**20)
    return solution, {"seconds": seconds, "gigabytes": peak, "paths": solution.report["paths"]}


def _estimate(solution: Any, problem: Any, errors: np.ndarray) -> Data:
    estimate = solution.check(problem, progress=False)
    return {
        "true": np.abs(errors).mean(),
        **{name: getattr(estimate, name) for name in ("total", "fitting", "time_step")},
    }


def study(
    name: str,
    reference: Data,
    recipe: str,
    settings: Data,
    seed: int,
    time_steps: int | None = None,
    check: bool = False,
) -> Data:
    subject = find(name)
    model = subject.parameters()
    problem, steps = (
        subject.problem(model),
        time_steps or (10 if subject.semilinear and "effort" not in settings else None),
    )
    solution, cost = _timed_solve(problem, make_recipe(recipe, settings), seed=seed, time_steps=steps)
    x, truth = subject.truth(model, reference)
    if check:
        return _estimate(solution, problem, solution(x) - truth)
    million = np.resize(x, (10**6, x.shape[1]))
    began = time.perf_counter()
    solution(million)
    cost["million_seconds"] = time.perf_counter() - began
    return cost | {"errors": subject.errors(model, subject.observe(model, solution), reference)}


def projected_paper(name: str) -> Data:
    """From one half-step and one full-step network, each timed at two lengths. Set-up is left out."""
    subject = find(name)
    problem = subject.problem(replace(subject.parameters(), horizon=0.1))
    runs = [_timed_solve(problem, make_recipe("paper", {"steps": 10 + n}), time_steps=1) for n in (0, PROJECTION_STEPS)]
    short, long = (sum(fit["seconds"] for fit in solution.report["fits"][1:]) for solution, _ in runs)
    return {"seconds": 10 * (long - short) * 12_000 / PROJECTION_STEPS, "projected": True}


def plain_keras() -> Data:
    from experiments.benchmark import plain_keras

    return {"stoploss_seconds": plain_keras.stoploss_seconds(), "step_seconds": plain_keras.cached_step_seconds()}


def outside(name: str, check: bool = False, **settings: Any) -> Data:
    from experiments.benchmark.outside import CASES

    case = CASES[name]()
    solution, cost = _timed_solve(case.problem, make_recipe("fast", settings))
    if check:
        return _estimate(solution, case.problem, solution(case.points) - case.truth)
    return cost | {"error": case.error(solution), "tolerance": case.tolerance}


def dimension(dim: int) -> Data:
    from experiments.benchmark.outside import wide_regulator

    case = wide_regulator(dim)
    solution, cost = _timed_solve(case.problem, "fast")
    return cost | {"error": case.error(solution)}


def run(kind: str, arguments: Data) -> Data:
    pk = import_library()
    warnings.simplefilter("ignore", pk.ConvergenceWarning)
    try:
        result = globals()[kind](**arguments)
    except pk.DivergenceError as error:
        result = {"diverged": str(error)}
    return plain(result | {"hardware": environment()["hardware"]})

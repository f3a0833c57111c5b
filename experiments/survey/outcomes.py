"""What becomes of one random problem."""

import signal
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

import numpy as np

from experiments.runner.settings import import_library
from experiments.studies.data import Data

#: The grid is asked for a fifth of the error that counts as wrong, and for far less if that is one at any point.
REFEREE_TOLERANCE, REFEREE_TOLERANCE_EVERYWHERE = 2e-3, 2e-4
#: Half of the linear problems are solved at later times too, in so many steps.
LINEAR_STEPS = 8
#: A solve keeps its own time limit, but cannot interrupt a compilation. It is ended at this multiple of the limit.
PATIENCE = 2


class TooSlow(BaseException):
    """No handler within the library may take it for an error of its own."""


def solve_one(seed: int, effort: float, seconds: int, *, lifted: bool = False) -> Data:
    """The outcome's "end" says how the solve ended: solved, refused, diverged, too slow, or without a referee."""
    pk = import_library()
    from experiments.survey.features import random_model
    from experiments.survey.scores import Scorer
    from experiments.survey.stating import own_view, random_view, stated

    rng = np.random.default_rng([seed, 29])
    model = random_model(rng, lifted=lifted)
    view = random_view(model, rng)
    is_linear = not model.features & {"stopping", "control", "nonlinearity", "no horizon", "choice at events"}
    time_steps = LINEAR_STEPS if is_linear and rng.random() < 0.5 else None
    outcome: Data = {
        "seed": seed,
        "dim": view.dim,
        "features": sorted(model.features),
        "problem": "; ".join(model.text),
    }

    warnings.simplefilter("ignore", pk.ConvergenceWarning)  # it is read from the report
    problem, began = stated(model, view), time.perf_counter()
    try:
        with limited_to(PATIENCE * seconds):
            solution = pk.solve(
                problem, pk.Fast(effort=effort), seed=seed, time_steps=time_steps, time_limit=seconds, progress=False
            )
    except (TooSlow, TimeoutError):
        return outcome | {"end": "too slow"}
    except (ValueError, pk.DivergenceError) as error:
        return outcome | {"end": "refused" if isinstance(error, ValueError) else "diverged", "warning": str(error)}
    outcome |= {"seconds": round(time.perf_counter() - began, 1), "warning": solution.report["warning"]}
    outcome |= {"estimate": solution.report["accuracy"]["total"], "worst": solution.report["accuracy"]["worst"]}

    referee = _referee(pk, stated(model, own_view(model)), seconds, everywhere=effort >= 1)
    if referee is None:
        return outcome | {"end": "no referee"}
    scores = Scorer(model, view, referee, solution).scores(everywhere=effort >= 1)
    return outcome | {"end": "solved", "audit": solution.report["audit"]["outcome"], "scores": scores}


def solve_one_risk(kind: str, seed: int, effort: float, seconds: int) -> Data:
    """For a `kind` of `risks.py`. The limit is on the solve and its referee together."""
    import_library()
    from experiments.survey import risks

    return _ended(partial(getattr(risks, kind), effort=effort, referee_tolerance=REFEREE_TOLERANCE), seed, seconds)


def solve_one_small(seed: int, effort: float, seconds: int) -> Data:
    """At default settings, which have no effort."""
    import_library()
    from experiments.survey.small import small

    return _ended(small, seed, seconds)


def _ended(score: Callable[[np.random.Generator, int], Data], seed: int, seconds: int) -> Data:
    pk = import_library()
    outcome: Data = {"seed": seed, "features": []}
    try:
        with limited_to(seconds):
            return outcome | score(np.random.default_rng(seed), seed)
    except TooSlow:
        return outcome | {"end": "too slow"}
    except (ValueError, pk.DivergenceError) as error:
        return outcome | {"end": "refused" if isinstance(error, ValueError) else "diverged", "warning": str(error)}


def _referee(pk: Any, problem: Any, seconds: int, *, everywhere: bool) -> Any:
    """One that misses its tolerance still serves if it reaches the looser one."""
    recipe = pk.Grid(REFEREE_TOLERANCE_EVERYWHERE if everywhere else REFEREE_TOLERANCE)
    try:
        with limited_to(seconds):
            solution = pk.solve(problem, recipe, time_limit=seconds / 4)
    except (TooSlow, TimeoutError, pk.DivergenceError):
        return None
    is_close = solution.report["accuracy"]["total"] <= REFEREE_TOLERANCE
    return solution if is_close and solution.report["audit"]["outcome"] != "failed" else None


@contextmanager
def limited_to(seconds: int) -> Iterator[None]:
    """Windows has no such alarm, and there a solve takes as long as it takes."""

    def stop(*_: Any) -> None:
        raise TooSlow

    if not hasattr(signal, "SIGALRM"):
        yield
        return
    before = signal.signal(signal.SIGALRM, stop)
    signal.alarm(seconds)
    try:
        yield
    finally:
        signal.alarm(0)
        signal.signal(signal.SIGALRM, before)

"""One solve of one member."""

import time
import warnings

from experiments.runner.jobs import environment
from experiments.runner.settings import import_library
from experiments.studies.data import Data, plain
from experiments.survey.outcomes import TooSlow, limited_to

MOST_SECONDS = 180


def scored(name: str) -> Data:
    pk = import_library()
    from experiments.gate.catalogue import draw

    warnings.simplefilter("ignore", pk.ConvergenceWarning)  # it is read from the report
    warnings.simplefilter("ignore", pk.ExtrapolationWarning)
    member, began = draw(name), time.perf_counter()
    try:
        with limited_to(MOST_SECONDS):
            solution = pk.solve(member.problem, "fast", times=list(member.later), progress=False)
    except TooSlow:
        return {"seconds": MOST_SECONDS, "warning": "It was too slow."}
    seconds, accuracy = round(time.perf_counter() - began, 1), solution.report["accuracy"]
    estimates = {"estimated_mean": accuracy["total"], "estimated_worst": accuracy.get("worst")}
    outcome = {"seconds": seconds, "warning": solution.report["warning"], **member.scores(solution), **estimates}
    return plain(outcome | {"hardware": environment()["hardware"]})

"""Default solves of random problems in one or two coordinates, in random units, against closed forms."""

import time
import warnings
from functools import partial

import numpy as np

import pide_keras as pk
from experiments.studies.data import Data
from experiments.survey import closed_forms, hidden_values
from experiments.survey.further_closed_forms import levy
from experiments.survey.known import Known
from experiments.survey.scores import with_warnings
from experiments.survey.shapes import log_uniform, pick
from experiments.survey.units import in_unit

SMALLEST_UNIT, LARGEST_UNIT = 1e-3, 1e9
#: The share of the problems that come from `hidden_values.py`.
HIDDEN_SHARE = 0.6
#: The later time is at least this share of the horizon before it.
CLOSEST_TO_THE_HORIZON = 1e-3


def draw(rng: np.random.Generator) -> tuple[str, Known]:
    """Its kind, and the problem."""
    unit = log_uniform(rng, SMALLEST_UNIT, LARGEST_UNIT)
    if rng.random() < HIDDEN_SHARE:
        kind = pick(rng, list(hidden_values.KINDS))
        known = kind(rng, unit)
    else:
        kind = pick(rng, list(closed_forms.KINDS))
        known = kind(rng)
        if kind is levy:  # its compensation has a unit of its own
            unit = 1.0
        else:
            known = known._replace(problem=in_unit(known.problem, unit), truth=unit * known.truth)
    return kind.__name__.replace("_", " "), known._replace(text=f"{known.text}; in units of {unit:g}")


def small(rng: np.random.Generator, seed: int) -> Data:
    kind, known = draw(rng)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", pk.ConvergenceWarning)  # it is read from the report
        began, solution = time.perf_counter(), pk.solve(known.problem, seed=seed, progress=False)
    seconds, report = time.perf_counter() - began, solution.report
    scores = {"value": with_warnings(partial(known.error, solution))}
    if known.later is not None:
        later = known.problem.horizon * (1 - log_uniform(rng, CLOSEST_TO_THE_HORIZON, 0.9))
        scores["later value"] = with_warnings(partial(known.error_at, later, solution))
    return {
        "end": "solved",
        "features": [kind],
        "problem": known.text,
        "seconds": round(seconds, 1),
        "recipe": report["recipe"]["name"],
        "audit": report["audit"]["outcome"],
        "warning": report["warning"],
        "estimate": report["accuracy"]["total"],
        "scores": scores,
    }

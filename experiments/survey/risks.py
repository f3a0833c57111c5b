"""Random problems for the numbers that an insurer reports: a value at risk, and a small probability of ruin."""

import time
import warnings
from collections.abc import Callable
from typing import TypeVar

import numpy as np

import pide_keras as pk
from experiments.studies.data import Data
from experiments.survey.claims import random_claims
from experiments.survey.features import random_model
from experiments.survey.shapes import log_uniform, pick, uniform
from experiments.survey.stating import own_view, random_view, stated

Result = TypeVar("Result")
#: The capital ends at this multiple of a standard deviation of the claims, or where ruin is this rare.
MOST_DEVIATIONS, RAREST = 30, 1e-9


def capital(rng: np.random.Generator, seed: int, effort: float, referee_tolerance: float) -> Data:
    """The 99.5% quantile of a random model's value, against scenarios of its own coordinates that a grid values."""
    model = random_model(rng)
    view, at = random_view(model, rng), min(model.horizon * uniform(rng, 0.1, 0.6), 1.0)
    problem, plain = stated(model, view), stated(model, own_view(model))

    def quantile(problem: pk.Problem, recipe: pk.Fast | pk.Grid, seed: int) -> tuple[float, float]:
        start = np.zeros(problem.process.dim)
        return pk.scenarios(problem, start, at, recipe=recipe, count=50_000, seed=seed, progress=False).value_at_risk()

    (value, error), outcome = _solved(lambda: quantile(problem, pk.Fast(effort=effort), seed))
    (truth, chance), of_referee = _solved(lambda: quantile(plain, pk.Grid(referee_tolerance), seed + 1))
    # A stated error is a warning of its own, and only what lies beyond both of them is silent.
    unstated = max(abs(value / view.value_unit - truth) - np.hypot(error / view.value_unit, chance), 0) / abs(truth)
    outcome |= {
        "dim": view.dim,
        "features": sorted(model.features),
        "problem": "; ".join([*model.text, f"at {at:.3g}"]),
    }
    return _scored(outcome, unstated, has_referee=not of_referee["warning"])


def ruin(rng: np.random.Generator, seed: int, effort: float, referee_tolerance: float) -> Data:
    """Point by point, on a region over which it falls by orders of magnitude."""
    claims, jumps, horizon = random_claims(rng), log_uniform(rng, 0.5, 30), log_uniform(rng, 1, 10)
    premium, rate = uniform(rng, 1.05, 1.5) * jumps / horizon, jumps / horizon
    interest, volatility = pick(rng, [0.0, uniform(rng, 0.01, 0.05)]), pick(rng, [0.0, uniform(rng, 0.1, 1)])
    process = pk.JumpDiffusion(
        1,
        (lambda t, x: premium + interest * x) if interest else premium,
        volatility,
        [pk.Jumps(rate, claims.law, lambda t, x, z: -z / claims.mean)],
    )

    def up_to(most: float) -> pk.Problem:
        return pk.Problem(process, horizon, lambda x: 0.0, pk.Box(1, most), pk.Box(0, np.inf), 1.0)

    x = np.linspace(1, MOST_DEVIATIONS * jumps**0.5, 256)
    rough = _solved(lambda: pk.solve(up_to(x[-1]), pk.Grid(1e-3))(x))[0]
    x = np.linspace(1, x[np.minimum.accumulate(rough) > RAREST][-1], 256)
    referee = pk.Grid(referee_tolerance, relative=True)
    truth, of_referee = _solved(lambda: pk.solve(up_to(x[-1]), referee)(x))
    recipe = pk.Fast(effort=effort, tolerance=1e-2, relative=True)
    values, outcome = _solved(lambda: pk.solve(up_to(x[-1]), recipe, seed=seed, progress=False)(x))
    text = f"{claims.text} claims at rate {rate:.3g}, premium {premium:.3g}, T={horizon}, down to {truth[-1]:.1e}"
    features = ["small probability", *["interest"] * bool(interest), *["diffusion"] * bool(volatility)]
    outcome |= {"dim": 1, "features": features, "problem": text}
    return _scored(outcome, np.abs(values / truth - 1).mean(), has_referee=not of_referee["warning"])


def _solved(solve: Callable[[], Result]) -> tuple[Result, Data]:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", pk.ConvergenceWarning)
        began, result = time.perf_counter(), solve()
    said = " ".join(str(each.message) for each in caught if each.category is pk.ConvergenceWarning)
    return result, {"seconds": round(time.perf_counter() - began, 1), "warning": said or None}


def _scored(outcome: Data, error: float, *, has_referee: bool) -> Data:
    if not has_referee:
        return outcome | {"end": "no referee"}
    return outcome | {"end": "solved", "scores": {"value": {"error": float(error), "warned": False}}}

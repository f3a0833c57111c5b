"""Two tasks in many dimensions, by this library and by the simulation that a user would write instead."""

import time
from typing import Any

import numpy as np
import tensorflow as tf

import pide_keras as pk
from experiments.benchmark.families import max_call_on, stocks
from experiments.references import capital, regression
from experiments.studies.data import Data

#: Becker, Cheridito and Jentzen (2019) bound this max-call's value by 27.63 and 27.69.
VOLATILITIES, SPOT, PUBLISHED = 0.08 * np.arange(1, 6), 90.0, 27.66
#: So many resamplings of the scenarios show the sampling error of a quantile.
RESAMPLINGS = 200


def max_call_by_networks(tolerance: float) -> Data:
    problem, began = max_call_on(VOLATILITIES, SPOT), time.perf_counter()
    value = pk.solve(problem, pk.Fast(tolerance=tolerance), progress=False)([problem.region.lower])[0]
    return {"seconds": time.perf_counter() - began, "mean_error": abs(value / PUBLISHED - 1)}


def max_call_by_regression(paths: int, runs: int = 3) -> Data:
    began = time.perf_counter()
    values = np.array([regression.max_call(VOLATILITIES, SPOT, paths, seed) for seed in range(runs)])
    return {"seconds": (time.perf_counter() - began) / runs, "mean_error": np.abs(values / PUBLISHED - 1).mean()}


def scenarios_of_twenty_options(seed: int) -> Any:
    signs, start = capital.SIGNS.astype(np.float32), np.full(20, capital.SPOT)
    book = pk.Problem(
        stocks(capital.RATE, capital.LOADINGS),
        capital.HORIZON,
        lambda s: tf.reduce_sum(tf.nn.relu(signs * (s - capital.SPOT)), axis=1),
        pk.Box(start, start),
        discount=capital.RATE,
    )
    real_world = stocks(capital.REAL_GROWTH, capital.LOADINGS)
    return pk.scenarios(book, start, capital.WEEK, process=real_world, seed=seed, progress=False)


def capital_by_networks(seed: int) -> Data:
    began = time.perf_counter()
    value = scenarios_of_twenty_options(seed).value_at_risk(0.995).value
    return {"seconds": time.perf_counter() - began, "mean_error": abs(value / capital.value_at_risk() - 1)}


def capital_by_nested_paths(outer: int, inner: int) -> Data:
    """One run's error is a matter of luck. This is its mean, with the inner noise that the run has shown."""
    rng, began = np.random.default_rng(0), time.perf_counter()
    spots = capital.after_a_week(rng.standard_normal((outer, 20)))
    values = capital.nested_values(spots, inner, seed=0)
    seconds, exact = time.perf_counter() - began, capital.exact_values(spots)
    noise = np.std(values - exact)
    many = np.tile(capital.exact_values(capital.after_a_week(rng.standard_normal((10**6, 20)))), 2)
    noisy = many + noise * np.concatenate([draws := rng.standard_normal(len(many) // 2), -draws])
    repeats = np.array([np.quantile(rng.choice(noisy, outer), 0.995) for _ in range(RESAMPLINGS)])
    return {"seconds": seconds, "mean_error": np.abs(repeats / np.quantile(many, 0.995) - 1).mean()}

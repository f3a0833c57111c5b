"""Problems in two coordinates for the default solve: a gas store, an American put and a barrier."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
import tensorflow as tf

import pide_keras as pk
from experiments.benchmark import bates
from experiments.benchmark.outside import Case
from experiments.references.families import Heston

#: By the number of dates and the most that is sold and bought at each, for the stocks 0, 5 and 10. They come from
#: dynamic programming on all stocks that can occur, with normal transitions between 1,601 prices or more.
GAS_VALUES = {
    (52, 1.0, 1.0): [77.441, 198.560, 312.038],
    (365, 1.0, 1.0): [97.109, 219.507, 341.667],
    (52, 1.3, 0.7): [78.895, 200.688, 317.594],
}
#: The usual test of the literature. The first five values are the reference of test 4 in Fang and Oosterlee (2011).
#: Our grid and QuantLib's both agree with all ten to 1e-4 of their mean.
PUT_MODEL, PUT_STRIKE, PUT_HORIZON = Heston(0.1, 5.0, 0.16, 0.9, 0.1), 10.0, 0.25
PUT_POINTS = np.array([[np.log(price), variance] for variance in (0.0625, 0.25) for price in range(8, 13)])
PUT_VALUES = [2.0, 1.107621, 0.520030, 0.213677, 0.082044, 2.078364, 1.333632, 0.795977, 0.448273, 0.242810]
#: The call of `bates.py`, which is worthless once the price has been above the barrier.
BARRIER = 140.0
BARRIER_POINTS = np.array([[np.log(price), bates.VARIANCE] for price in (80, 90, 100, 110, 120)])
#: From our own scheme, extrapolated from up to 385 × 145 nodes and 160 steps, and good to about 2e-5. QuantLib's values
#: approach them as its grid is refined.
BARRIER_VALUES = [1.21188, 3.72561, 6.86317, 8.22522, 6.64439]


def gas_store(dates: int = 52, selling: float = 1.0, buying: float = 1.0) -> Case:
    """Its capacity is 10. The logarithm of the price reverts to a season."""

    def bought(x: tf.Tensor, a: tf.Tensor) -> tf.Tensor:
        return tf.clip_by_value(x[:, 1:] + a, 0, 10) - x[:, 1:]

    trade = pk.Event(
        np.arange(1, dates + 1) / dates,
        payment=lambda t, x, a: -bought(x, a)[:, 0] * 20 * tf.exp(x[:, 0] + 0.2 * tf.cos(2 * np.pi * t)),
        effect=lambda t, x, a: bought(x, a) * [0.0, 1.0],
        actions=pk.Box(-selling, buying),
    )
    process = pk.JumpDiffusion(2, lambda t, x: x * [-4.0, 0.0], [0.6, 0.0])
    problem = pk.Problem(process, 1.0, lambda x: 0.0, pk.Box([0, 0], [0, 10]), events=[trade])
    return Case(problem, np.array([[0.0, 0], [0, 5], [0, 10]]), np.array(GAS_VALUES[dates, selling, buying]), 1e-3)


def american_put() -> Case:
    def put(x: tf.Tensor) -> tf.Tensor:
        return tf.nn.relu(PUT_STRIKE - tf.exp(x[:, 0]))

    region, right = pk.Box(PUT_POINTS[0], PUT_POINTS[-1]), pk.Stopping(lambda t, x: put(x))
    problem = pk.Problem(bates.process_of(PUT_MODEL), PUT_HORIZON, put, region, discount=PUT_MODEL.rate, stopping=right)
    return Case(problem, PUT_POINTS, np.array(PUT_VALUES), 1e-3)


def barrier_call() -> Case:
    call, domain = bates.call().problem, pk.Box([-np.inf, -np.inf], [np.log(BARRIER), np.inf])
    return Case(replace(call, domain=domain, boundary=0.0), BARRIER_POINTS, np.array(BARRIER_VALUES), 1e-3)


CASES: dict[str, Callable[[], Case]] = {
    "gas store, 52 dates": gas_store,
    "gas store, 365 dates": partial(gas_store, 365),
    "gas store, unequal rates": partial(gas_store, 52, 1.3, 0.7),
    "Heston American put": american_put,
    "Bates up-and-out call": barrier_call,
}

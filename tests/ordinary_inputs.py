"""Ordinary actuarial inputs that are easy to get wrong, with their true values.

Covers were computed by Fourier transform of the claim law, with the whole tail's mean added. The others are closed
forms: Black and Scholes' with the integrated variance, the Cox-Ingersoll-Ross bond, and the Cole-Hopf transform.
"""

from typing import NamedTuple

import numpy as np
import tensorflow as tf

import pide_keras as pk
from experiments.references.outside import hamilton_jacobi_bellman
from tests.problems import one, tfd


class Case(NamedTuple):
    problem: pk.Problem
    x: list
    truth: list
    tolerance: float  # on the mean relative error

    def error(self, values):
        return np.mean(np.abs(np.asarray(values) / self.truth - 1))


def cover(retention, intensity, law, horizon=1.0, **changes):
    process = pk.JumpDiffusion(1, jumps=[pk.Jumps(intensity, law)])
    return pk.Problem(process, horizon, lambda x: tf.nn.relu(x[:, 0] - retention), pk.Box([0], [5]), **changes)


def call(volatility, horizon, low=90, high=110):
    stock = pk.JumpDiffusion(1, volatility=lambda t, s: volatility(t)[:, None] * s)
    return pk.Problem(stock, horizon, lambda s: tf.nn.relu(s[:, 0] - 100), pk.Box([low], [high]))


def during(t, start, end):
    return tf.cast((t > start) & (t < end), t.dtype)


def season():
    made = cover(20, lambda t, x: 1 + 0.8 * tf.cos(2 * np.pi * t), tfd.Exponential(1.0), 16.0)
    return Case(made, [[0]], [0.897048], 1e-3)


def storm_window():
    made = cover(10, lambda t, x: 5 + 100 * during(t, 0.70, 0.74), tfd.Exponential(1.0))
    return Case(made, [[0]], [1.272661], 1e-3)


def earnings_day():
    made = call(lambda t: 0.2 + 1.3 * during(t, 0.1, 0.104), 0.25)
    return Case(made, [[90], [100], [110]], [1.654377, 5.471542, 12.073751], 2e-3)


def mortality_table():
    table = tf.constant(0.01 * 1.1 ** np.arange(20), tf.float32)
    made = pk.Problem(
        pk.JumpDiffusion(1), 20.0, one, pk.Box([0], [1]), discount=lambda t, x: tf.gather(table, tf.cast(t, tf.int32))
    )
    return Case(made, [[0.5]], [0.563972], 1e-4)


def pareto_claims():
    return Case(cover(50, 5.0, tfd.Pareto(1.5, 1.0)), [[0]], [1.679248], 3e-3)


def heavier_pareto():
    return Case(cover(50, 5.0, tfd.Pareto(1.2, 1.0)), [[0]], [12.510075], 3e-3)


def lognormal_claims():
    return Case(cover(500, 5.0, tfd.LogNormal(0.0, 2.5)), [[0]], [43.833626], 3e-3)


def spliced_claims():
    parts = [tfd.Gamma(2.0, 1.0), tfd.GeneralizedPareto(50.0, 5.0, 0.1)]
    return Case(cover(30, 1.0, tfd.Mixture(tfd.Categorical(probs=[0.99, 0.01]), parts)), [[0]], [0.276752], 3e-3)


def whole_claims():
    return Case(cover(70, 2.0, tfd.NegativeBinomial(3.0, probs=0.9)), [[0]], [11.79454], 2e-3)


def square_root_bond():
    rate = pk.JumpDiffusion(1, lambda t, r: 0.1 * (0.1 - r), lambda t, r: 0.5 * tf.sqrt(tf.nn.relu(r)))
    made = pk.Problem(rate, 30.0, one, pk.Box([0], [0.15]), discount=lambda t, r: r[:, 0])
    return Case(made, [[0.01], [0.05], [0.1]], [0.488425, 0.442714, 0.391543], 3e-3)


def last_hour():
    return Case(call(lambda t: 0.2 + 0 * t, 1e-4), [[100], [100.2], [100.6]], [0.079788, 0.216711, 0.600079], 1e-2)


def rare_paths(weight=50):
    made = pk.Problem(
        pk.JumpDiffusion(100, volatility=2**0.5),
        1.0,
        lambda x: tf.math.log((1 + tf.reduce_sum(x**2, axis=1)) / 2),
        pk.Box([0] * 100, [0] * 100),
        nonlinearity=lambda t, x, u, grad: -weight * tf.reduce_sum(grad**2, axis=1),
    )
    return Case(made, [[0] * 100], [hamilton_jacobi_bellman(weight, 100, 1.0)], 1e-2)


def logistic_growth(horizon=200.0):
    process = pk.JumpDiffusion(1, volatility=0.1)
    made = pk.Problem(process, horizon, one, pk.Box([0], [1]), nonlinearity=lambda t, x, u, grad: u * (1 - u / 26))
    return Case(made, [[0.5]], [26.0], 1e-2)

"""The paper's regulator (section 6.1) by deep splitting with the midpoint rule, with a short training."""

from itertools import pairwise

import keras
import numpy as np
import tensorflow as tf
import tensorflow_probability as tfp

import pide_keras as pk
from experiments.references.regulator import value
from experiments.studies.regulator import Parameters

jumps = pk.Jumps(10.0, tfp.distributions.Gamma(0.4, 4.0), per_coordinate=True)
problem = pk.Problem(
    pk.JumpDiffusion(4, drift=-1.0, volatility=0.1, jumps=[jumps]),  # the drift compensates the jumps
    horizon=1.0,
    terminal=lambda x: tf.reduce_sum(0.5 * x**2, axis=1),
    region=pk.Box([-2] * 4, [2] * 4),
    nonlinearity=lambda t, x, u, grad: tf.reduce_sum(x**2 - grad**2 / 4, axis=1),
)


def regress(start, end, later, middle=None):
    """The linear algorithm: a new network for u at `start`."""
    pairs = pk.training_pairs(problem, batch_size=1_000, start=start, end=end, later=later, middle=middle)
    network = pk.PaperNetwork(problem.region, width=50, activation="sigmoid")
    schedule = keras.optimizers.schedules.PiecewiseConstantDecay([1_500, 2_500], [0.1, 0.01, 1e-3])
    network.compile(keras.optimizers.Adam(schedule, beta_2=0.9), "mse", jit_compile=True)
    network.fit(pairs, steps_per_epoch=3_000, shuffle=False, verbose=0)
    return network


keras.utils.set_random_seed(0)
later = None  # the terminal condition
for end, start in pairwise(np.linspace(1, 0, 5)):
    middle = regress((start + end) / 2, end, later)  # the endpoint rule over the second half
    later = regress(start, end, later, middle)

x = np.random.default_rng(0).uniform(-2, 2, (10_000, 4))
error = np.mean(np.abs(later.predict(x, verbose=0)[:, 0] / value(Parameters(), 0.0, x) - 1))
print(f"relative error at t=0: {error:.4f}")

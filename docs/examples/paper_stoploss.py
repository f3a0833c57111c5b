"""The paper's stop-loss study (section 4.1) with `model.fit`: first with its activation, then with another."""

import keras
import numpy as np
import tensorflow as tf
import tensorflow_probability as tfp

import pide_keras as pk
from experiments.references.stoploss import price
from experiments.studies.stoploss import Parameters

# The state is the loss so far and the claims' intensity, which reverts to 100.
claims = pk.Jumps(lambda t, x: x[:, 1], tfp.distributions.Gamma(1.0, 1.0), effect=lambda t, x, z: z * [1.0, 0.0])
process = pk.JumpDiffusion(2, lambda t, x: (100 - x) * [0.0, 0.5], lambda t, x: x * [0.0, 0.2], [claims])
problem = pk.Problem(process, 1.0, terminal=lambda x: tf.nn.relu(x[:, 0] - 90), region=pk.Box([0, 90], [30, 130]))
pairs = pk.training_pairs(problem, batch_size=5_000, seed=0)

x = np.random.default_rng(0).uniform([0, 90], [30, 130], (1_000, 2))
truth = price(Parameters(), x)

errors = {}
for activation in ("softplus", "tanh"):
    network = pk.PaperNetwork(problem.region, width=50, depth=2, activation=activation, seed=0)
    schedule = keras.optimizers.schedules.PiecewiseConstantDecay([2_000, 4_000, 6_000], [0.1, 0.01, 1e-3, 1e-4])
    network.compile(keras.optimizers.Adam(schedule), "mse", jit_compile=True)
    network.fit(pairs, steps_per_epoch=100, epochs=100, shuffle=False, verbose=0)
    errors[activation] = np.mean(np.abs(network.predict(x, verbose=0)[:, 0] / truth - 1))
    print(f"{activation}: relative error {errors[activation]:.5f}")

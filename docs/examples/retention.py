"""A stop-loss premium for every retention at once: the retention is a coordinate that never moves."""

import tensorflow as tf
import tensorflow_probability as tfp

import pide_keras as pk

claims = pk.Jumps(20.0, tfp.distributions.Gamma(1.0, 1.0), effect=lambda t, x, z: z * [1.0, 0.0])
contract = pk.Problem(
    pk.JumpDiffusion(2, jumps=[claims]),  # x = (loss so far, retention)
    horizon=1.0,
    terminal=lambda x: tf.nn.relu(x[:, 0] - x[:, 1]),
    region=pk.Box([0, 10], [0, 30]),
)
premium = pk.solve(contract)([[0, 15], [0, 20], [0, 25]])
print(premium)

"""The probability of ruin within ten years, for every initial capital at once."""

import tensorflow as tf
import tensorflow_probability as tfp

import pide_keras as pk

claims = pk.Jumps(intensity=1.0, size=tfp.distributions.Gamma(1.0, 1.0), effect=lambda t, x, z: -z)
ruin = pk.Problem(
    pk.JumpDiffusion(dim=1, drift=1.1, jumps=[claims]),
    horizon=10.0,
    terminal=lambda x: tf.zeros_like(x[:, 0]),
    region=pk.Box([0.5], [10.0]),
    domain=pk.Box([0.0], [float("inf")]),
    boundary=1.0,
)
pk.solve(ruin).save("ruin")

probability = pk.load("ruin")([[1], [5], [10]])
print(probability)

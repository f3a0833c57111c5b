"""A put in Merton's model, with its delta and gamma."""

import numpy as np
import tensorflow as tf
import tensorflow_probability as tfp

import pide_keras as pk

rate, intensity, mean, deviation = 0.05, 0.1, -0.9, 0.45
growth = rate - intensity * (np.exp(mean + deviation**2 / 2) - 1)  # jumps are never compensated for you

crashes = pk.Jumps(intensity, tfp.distributions.Normal(mean, deviation), lambda t, s, z: s * (tf.exp(z) - 1))
stock = pk.JumpDiffusion(1, drift=lambda t, s: growth * s, volatility=lambda t, s: 0.15 * s, jumps=[crashes])
put = pk.Problem(stock, 0.25, lambda s: tf.nn.relu(100 - s[:, 0]), region=pk.Box([80], [120]), discount=rate)

solution = pk.solve(put)
spots = [[90], [100], [110]]
price, delta, gamma = solution(spots), solution.gradient(spots), solution.hessian(spots)
print(price, delta.ravel(), gamma.ravel(), sep="\n")

"""A call under the variance gamma model, whose log price has infinitely many small jumps."""

import numpy as np
import tensorflow as tf
from scipy import integrate

import pide_keras as pk

sigma, theta, nu, rate = 0.12, -0.14, 0.2, 0.1


def density(z):
    return np.exp(theta * z / sigma**2 - np.sqrt(2 / nu + theta**2 / sigma**2) * np.abs(z) / sigma) / (nu * np.abs(z))


def growth_from_jumps(z):
    return (np.expm1(z) - z * (abs(z) <= 1)) * density(z)  # jumps up to size one are compensated


drift = rate - integrate.quad(growth_from_jumps, -5, 5, points=[-1, 0, 1])[0]
call = pk.Problem(
    pk.JumpDiffusion(1, drift, jumps=[pk.LevyJumps(density)]),
    horizon=1.0,
    terminal=lambda x: tf.nn.relu(tf.exp(x[:, 0]) - 90),
    region=pk.Box(np.log(80), np.log(120)),
    discount=rate,
)
price = pk.solve(call)(np.log(100))
print(price)

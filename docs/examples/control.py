"""Steer X towards zero at the cost ∫ X² + c² dt. The best control is c = -u_x / 2."""

import tensorflow as tf
import tensorflow_probability as tfp

import pide_keras as pk

uncontrolled = pk.JumpDiffusion(1, volatility=0.3, jumps=[pk.Jumps(2.0, tfp.distributions.Normal(0.0, 0.2))])
cost = pk.Problem(
    uncontrolled,
    horizon=1.0,
    terminal=lambda x: tf.zeros_like(x[:, 0]),
    region=pk.Box([-2], [2]),
    source=lambda t, x: x[:, 0] ** 2,
    nonlinearity=lambda t, x, u, grad: -(grad[:, 0] ** 2) / 4,  # the least of c u_x + c² over c
)
policy = -pk.solve(cost).gradient([[-1], [0], [1]], t=0.5) / 2
print(policy)

"""The credit value adjustment of the paper's stop-loss contract, if the reinsurer can default.

The journal version of the paper adds such a study (Computation 10(11), 201). The contract is that of its first study.
The model of the default and all of its parameters are our own.
"""

import numpy as np
import tensorflow as tf
import tensorflow_probability as tfp

import pide_keras as pk

LOSS_GIVEN_DEFAULT, SPEED, LEVEL, VOLATILITY = 0.6, 1.0, 0.05, 0.25


def claims(dim):
    """The first two coordinates are the loss so far and the intensity of claims."""
    return pk.Jumps(lambda t, x: x[:, 1], tfp.distributions.Gamma(1.0, 1.0), lambda t, x, z: z * np.eye(dim)[0])


# First the contract without default, wherever and whenever a default may find it.
portfolio = pk.JumpDiffusion(2, lambda t, x: 0.5 * (100 - x) * [0, 1], lambda t, x: 0.2 * x * [0, 1], [claims(2)])
contract = pk.Problem(portfolio, 1.0, lambda x: tf.nn.relu(x[:, 0] - 90), pk.Box([0, 45], [190, 220]))
value = pk.solve(contract, pk.Fast(tolerance=1e-3), time_steps=8)


# Then x = (loss, intensity of claims, intensity of default, their correlation). The correlation never moves.
def drift(t, x):
    return 0.5 * (100 - x) * [0, 1, 0, 0] + SPEED * (LEVEL - x) * [0, 0, 1, 0]


def volatility(t, x):
    zero, correlation = tf.zeros_like(t), x[:, 3]
    of_claims, of_default = 0.2 * x[:, 1], VOLATILITY * tf.sqrt(tf.nn.relu(x[:, 2]))
    first = tf.stack([zero, of_claims, correlation * of_default, zero], axis=1)
    second = tf.stack([zero, zero, tf.sqrt(1 - correlation**2) * of_default, zero], axis=1)
    return tf.stack([first, second], axis=2)


adjustment = pk.Problem(
    pk.JumpDiffusion(4, drift, volatility, [claims(4)]),
    1.0,
    terminal=lambda x: 0.0,
    region=pk.Box([0, 100, LEVEL, -0.8], [0, 100, LEVEL, 0.8]),
    discount=lambda t, x: x[:, 2],  # a reinsurer defaults only once
    source=lambda t, x: LOSS_GIVEN_DEFAULT * x[:, 2] * value(x[:, :2], t),
)
cva = pk.solve(adjustment, pk.Fast(tolerance=5e-3))
print(f"value without default: {value([[0, 100]])[0]:.3f}")
print("adjustment at the correlations -0.8, 0 and 0.8:", cva([[0, 100, LEVEL, each] for each in (-0.8, 0, 0.8)]))

axes = cva.plot_section(axis=3)
axes.set(xlabel="correlation of the intensities of claims and of default", ylabel="credit value adjustment")
axes.set(title="Wrong-way risk of a stop-loss cover (fast recipe, one run)")
axes.figure.savefig("reinsurer_default.png")

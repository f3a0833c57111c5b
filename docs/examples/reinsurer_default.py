"""The credit value adjustment of the paper's stop-loss contract, if the reinsurer can default.

The journal version of the paper adds such a study (Computation 10(11), 201). The contract is that of its first study.
The model of the default and all of its parameters are our own.
"""

import tensorflow as tf
import tensorflow_probability as tfp

import pide_keras as pk

LOSS_GIVEN_DEFAULT, SPEED, LEVEL, VOLATILITY = 0.6, 1.0, 0.05, 0.25


# x = (loss so far, intensity of claims, intensity of default, its integral, the correlation of the two intensities)
def drift(t, x):
    zero = tf.zeros_like(t)
    return tf.stack([zero, 0.5 * (100 - x[:, 1]), SPEED * (LEVEL - x[:, 2]), x[:, 2], zero], axis=1)


def volatility(t, x):
    zero, correlation = tf.zeros_like(t), x[:, 4]
    of_claims, of_default = 0.2 * x[:, 1], VOLATILITY * tf.sqrt(tf.nn.relu(x[:, 2]))
    first = tf.stack([zero, of_claims, correlation * of_default, zero, zero], axis=1)
    second = tf.stack([zero, zero, tf.sqrt(1 - correlation**2) * of_default, zero, zero], axis=1)
    return tf.stack([first, second], axis=2)


def lost(x):
    """A default costs a share of the contract's worth, which is the mean of its final payment."""
    has_defaulted = 1 - tf.exp(-x[:, 3])
    return LOSS_GIVEN_DEFAULT * has_defaulted * tf.nn.relu(x[:, 0] - 90)


claims = pk.Jumps(lambda t, x: x[:, 1], tfp.distributions.Gamma(1.0, 1.0), lambda t, x, z: z * [1, 0, 0, 0, 0])
region = pk.Box([0, 100, LEVEL, 0, -0.8], [0, 100, LEVEL, 0, 0.8])
adjustment = pk.Problem(pk.JumpDiffusion(5, drift, volatility, [claims]), 1.0, lost, region)
cva = pk.solve(adjustment, tolerance=2e-3)
print("adjustment at the correlations -0.8, 0 and 0.8:", cva([[0, 100, LEVEL, 0, each] for each in (-0.8, 0, 0.8)]))

axes = cva.plot_section(axis=4)
axes.set(xlabel="correlation of the intensities of claims and of default", ylabel="credit value adjustment")
axes.set(title="Wrong-way risk of a stop-loss cover (fast recipe, one run)")
axes.figure.savefig("reinsurer_default.png")

"""The excess-of-loss retention that makes ruin within five years least likely, against the capital."""

import numpy as np
import tensorflow as tf
from scipy import stats

import pide_keras as pk

claims = pk.Jumps(1.0, stats.expon(), effect=lambda t, x, z, a: -tf.minimum(z, a))
# The premium is 1.5, and the reinsurer charges 1.7 times the mean of what it takes over.
surplus = pk.JumpDiffusion(1, drift=lambda t, x, a: 1.5 - 1.7 * tf.exp(-a), volatility=0.5, jumps=[claims])
ruin = pk.Problem(
    surplus,
    horizon=5.0,
    terminal=lambda x: 0.0,
    region=pk.Box(0, 3),
    domain=pk.Box(0, np.inf),
    boundary=1.0,
    control=pk.Control(pk.Box(0.2, 4), goal="min"),
)
solution = pk.solve(ruin)
capital = [0.5, 1.0, 1.5]
probability, earned = solution(capital), pk.monte_carlo(ruin, capital, policy=solution)
print(solution.policy(capital), probability, earned.value)
axes = solution.plot_policy()
axes.set(xlabel="capital", ylabel="retention", title="The best retention (finite differences)")
axes.figure.savefig("reinsurance.png")

"""An American put on a stock that can crash, and where to exercise it."""

import numpy as np
import tensorflow as tf
from scipy import stats

import pide_keras as pk


def payoff(s):
    return tf.nn.relu(100 - s[:, 0])


crashes = pk.Jumps(0.1, stats.norm(-0.9, 0.45), effect=lambda t, s, z: s * (tf.exp(z) - 1))
growth = 0.05 - 0.1 * (np.exp(-0.9 + 0.45**2 / 2) - 1)  # the rate, less the mean of the jumps
put = pk.Problem(
    pk.JumpDiffusion(1, drift=lambda t, s: growth * s, volatility=lambda t, s: 0.15 * s, jumps=[crashes]),
    horizon=0.25,
    terminal=payoff,
    region=pk.Box(80, 120),
    discount=0.05,
    stopping=pk.Stopping(lambda t, s: payoff(s)),
)
solution = pk.solve(put)
price = solution([90, 100, 110])
print(price, solution.stops([85, 95]))
axes = solution.plot_exercise_region()
axes.set(ylabel="stock price", title="Where to exercise (finite differences)")
axes.figure.savefig("american_put.png")

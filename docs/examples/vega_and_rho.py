"""Vega and rho of an American put, and a calibration, from one solve with the parameters as coordinates."""

import numpy as np
import tensorflow as tf
from scipy import optimize

import pide_keras as pk


def payoff(x):
    return tf.nn.relu(100 - x[:, 0])


# x = (stock, volatility, rate). Only the stock moves.
stock = pk.JumpDiffusion(3, lambda t, x: x * x[:, 2:] * [1, 0, 0], lambda t, x: x * x[:, 1:2] * [1, 0, 0])
put = pk.Problem(
    stock,
    horizon=1.0,
    terminal=payoff,
    region=pk.Box([85, 0.15, 0.01], [115, 0.35, 0.07]),
    discount=lambda t, x: x[:, 2],
    stopping=pk.Stopping(lambda t, x: payoff(x)),
)
price = pk.solve(put, tolerance=2e-3)
delta, vega, rho = price.gradient([[100, 0.25, 0.04]])[0]
print(f"delta {delta:.3f}, vega {vega:.1f}, rho {rho:.1f}")

# A price is in proportion to the spot and the strike together, so one solve serves every strike.
# These quotes are made up, by a binomial tree with the volatility 0.22 and the rate 0.035.
strikes, quotes = np.array([90.0, 100.0, 110.0]), np.array([3.364, 7.337, 13.241])


def states(parameters):
    return np.column_stack([100 * 100 / strikes, np.tile(parameters, (len(strikes), 1))])


fit = optimize.least_squares(
    lambda parameters: strikes / 100 * price(states(parameters)) - quotes,
    x0=[0.3, 0.02],
    jac=lambda parameters: strikes[:, None] / 100 * price.gradient(states(parameters))[:, 1:],
    bounds=([0.15, 0.01], [0.35, 0.07]),
)
print("the quotes imply the volatility {:.4f} and the rate {:.4f}".format(*fit.x))

"""Lévy measures, reflection and infinite horizons, with true values that do not come from this library."""

import numpy as np
import tensorflow as tf
from scipy import integrate, special

import pide_keras as pk
from tests.decisions import Case
from tests.problems import tfd


def levy_call(density, exponent, strike=100, rate=0.1, dividend=0.0, horizon=1.0):
    """A call on exp(x). `exponent(s)` is ln E exp(sL) for the jumps of one year, up to a multiple of s."""

    def excess(z):
        return (np.expm1(z) - z * (abs(z) <= 1)) * density(np.array(z))

    pieces = [(-60, -1), (-1, 0), (0, 1), (1, 30)]
    drift = rate - dividend - sum(integrate.quad(excess, *piece)[0] for piece in pieces)
    made = pk.Problem(
        pk.JumpDiffusion(1, drift, jumps=[pk.LevyJumps(density)]),
        horizon,
        lambda x: tf.nn.relu(tf.exp(x[:, 0]) - strike),
        pk.Box(np.log(80), np.log(120)),
        discount=rate,
    )

    def by_lewis_formula(spot):
        def integrand(v):
            s, forward = 0.5 + 1j * v, np.log(spot / strike) + (rate - dividend) * horizon
            return np.exp(s * forward + horizon * (exponent(s) - s * exponent(1))).real / (v**2 + 0.25)

        covered = strike * np.exp(-rate * horizon) / np.pi * integrate.quad(integrand, 0, 2_000, limit=2_000)[0]
        return spot * np.exp(-dividend * horizon) - covered

    spots = np.array([90.0, 100, 110])
    return Case(made, np.log(spots)[:, None], np.array([by_lewis_formula(spot) for spot in spots]))


def cgmy(y, c=1.0, g=5.0, m=5.0, **option):
    return levy_call(
        lambda z: c * np.exp(-np.where(z > 0, m, g) * np.abs(z)) / np.abs(z) ** (1 + y),
        lambda s: c * special.gamma(-y) * ((m - s) ** y - m**y + (g + s) ** y - g**y),
        **option,
    )


def variance_gamma(sigma=0.12, theta=-0.14, nu=0.2, strike=90, **option):
    decay = np.sqrt(2 / nu + theta**2 / sigma**2) / sigma
    return levy_call(
        lambda z: np.exp(theta * z / sigma**2 - decay * np.abs(z)) / (nu * np.abs(z)),
        lambda s: -np.log(1 - theta * nu * s - sigma**2 * nu * s**2 / 2) / nu,
        strike,
        **option,
    )


def normal_inverse_gaussian(alpha=15, beta=-5, delta=0.5):
    return levy_call(
        lambda z: delta * alpha / np.pi * np.exp(beta * z) * special.k1(alpha * np.abs(z)) / np.abs(z),
        lambda s: delta * (np.sqrt(alpha**2 - beta**2) - np.sqrt(alpha**2 - (beta + s) ** 2)),
        rate=0.05,
        dividend=0.01,
    )


def heat_between_walls(volatility=0.5, horizon=0.5):
    """1 + x² on [0, 1] with a Neumann condition at both ends, as a cosine series."""
    line, x, k = pk.Box(0, 1), np.linspace(0, 1, 9)[:, None], np.pi * np.arange(1, 200)
    made = pk.Problem(
        pk.JumpDiffusion(1, 0.0, volatility), horizon, lambda x: 1 + x[:, 0] ** 2, line, reflection=pk.Reflection(line)
    )
    terms = 4 * np.cos(k) / k**2 * np.cos(k * x) * np.exp(-((volatility * k) ** 2) * horizon / 2)
    return Case(made, x, 4 / 3 + terms.sum(axis=1))


def _surplus(premium, discount):
    """With Exp(1) claims at rate 1, and the negative and the positive root of its Lundberg equation."""
    claims = pk.Jumps(1.0, tfd.Exponential(1.0), lambda t, x, z: -z)
    return pk.JumpDiffusion(1, premium, 0.0, [claims]), np.sort(np.roots([premium, premium - 1 - discount, -discount]))


def _dividends_until_ruin(surplus, barrier, discount):
    return pk.Problem(
        surplus,
        np.inf,
        region=pk.Box(0, barrier),
        domain=pk.Box(0, np.inf),
        boundary=0.0,
        discount=discount,
        reflection=pk.Reflection(pk.Box(-np.inf, barrier), reward=1.0),
    )


def dividends(barrier=5.0, premium=1.5, discount=0.1):
    (surplus, roots), x = _surplus(premium, discount), np.array([[0.0], [1], [2]])
    made = _dividends_until_ruin(surplus, barrier, discount)
    weights = (1 + roots) * [-1, 1]
    return Case(made, x, np.exp(roots * x) @ weights / (roots * np.exp(roots * barrier) @ weights))


def injections(premium=1.5, discount=0.1):
    (surplus, (root, _)), x = _surplus(premium, discount), np.array([[0.0], [1], [2], [5]])
    floor = pk.Reflection(pk.Box(0, np.inf), reward=1.0)
    made = pk.Problem(surplus, np.inf, region=pk.Box(0, 5), discount=discount, reflection=floor)
    return Case(made, x, -(1 + root) / root * np.exp(root * x[:, 0]))


def brownian_dividends(barrier=2.0, drift=0.5, volatility=1.0, discount=0.2):
    roots, x = np.sort(np.roots([volatility**2 / 2, drift, -discount])), np.linspace(0.25, barrier, 5)[:, None]
    made = _dividends_until_ruin(pk.JumpDiffusion(1, drift, volatility), barrier, discount)
    return Case(made, x, np.exp(roots * x) @ [-1, 1] / (roots * np.exp(roots * barrier) @ [-1, 1]))


def mean_exit_time():
    line, x = pk.Box(0, 1), np.linspace(0.1, 0.9, 5)[:, None]
    made = pk.Problem(pk.JumpDiffusion(1, 0.0, 1.0), np.inf, region=line, domain=line, boundary=0.0, source=1.0)
    return Case(made, x, (x * (1 - x))[:, 0])

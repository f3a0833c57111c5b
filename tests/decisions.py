"""Problems of stopping and control, with true values that do not come from this library."""

from typing import NamedTuple

import numpy as np
import tensorflow as tf
from scipy import fft, integrate, optimize, stats

import pide_keras as pk
from experiments.references import portfolio as portfolio_form
from experiments.references import regulator as regulator_form
from experiments.studies import portfolio, regulator
from tests.problems import tfd


class Case(NamedTuple):
    problem: pk.Problem
    x: np.ndarray
    values: np.ndarray
    actions: np.ndarray | None = None

    def error(self, solution):
        return np.mean(np.abs(solution(self.x) / self.values - 1))

    def action_error(self, solution):
        return np.abs(solution.policy(self.x) - self.actions).mean() / np.abs(self.actions).mean()


def put(process, horizon, strike, rate, region, times=None):
    def reward(t, x):
        return tf.nn.relu(strike - x[:, 0])

    return pk.Problem(
        process, horizon, lambda x: reward(0, x), region, discount=rate, stopping=pk.Stopping(reward, times)
    )


def binomial_put(spot, strike, horizon, rate, volatility, dates=None, steps=4_000):
    up = np.exp(volatility * np.sqrt(horizon / steps))
    chance = (np.exp(rate * horizon / steps) - 1 / up) / (up - 1 / up)
    value = np.maximum(strike - spot * up ** np.arange(-steps, steps + 1, 2.0), 0)
    for n in reversed(range(steps)):
        value = np.exp(-rate * horizon / steps) * (chance * value[1:] + (1 - chance) * value[:-1])
        if dates is None or (n and n * dates % steps == 0):
            value = np.maximum(value, strike - spot * up ** np.arange(-n, n + 1, 2.0))
    return value[0]


def black_scholes_put(dates, strike=110, horizon=1.0, rate=0.1, volatility=0.2):
    """Bermudan with so many even dates, or American for None."""
    stock = pk.JumpDiffusion(1, lambda t, s: rate * s, lambda t, s: volatility * s)
    times, spots = dates and np.linspace(0, horizon, dates + 1)[1:], np.array([90.0, 100, 110, 120])
    truth = [binomial_put(spot, strike, horizon, rate, volatility, dates) for spot in spots]
    return Case(put(stock, horizon, strike, rate, pk.Box(80, 120), times), spots[:, None], np.array(truth))


def merton_put():
    """The values are from finite differences."""
    growth = 0.05 - 0.1 * (np.exp(-0.9 + 0.45**2 / 2) - 1)
    crash = pk.Jumps(0.1, tfd.Normal(-0.9, 0.45), lambda t, s, z: s * (tf.exp(z) - 1))
    stock = pk.JumpDiffusion(1, lambda t, s: growth * s, lambda t, s: 0.15 * s, [crash])
    made = put(stock, 0.25, 100, 0.05, pk.Box(80, 120))
    return Case(made, np.array([[90.0], [100], [110]]), np.array([10.003822, 3.241251, 1.419803]))


def heston_put():
    """The values are those of Ikonen and Toivanen."""

    def volatility(t, x):
        loadings = tf.stack([x[:, :1] * [1.0, 0.0], tf.ones_like(x) * [0.09, 0.9 * 0.99**0.5]], axis=1)
        return tf.sqrt(tf.nn.relu(x[:, 1]))[:, None, None] * loadings

    process = pk.JumpDiffusion(2, lambda t, x: x * [0.1, -5.0] + [0.0, 0.8], volatility)
    x = np.array([[spot, 0.0625] for spot in range(8, 13)])
    truth = np.array([2.0, 1.10763, 0.520038, 0.213681, 0.082046])
    return Case(put(process, 0.25, 10, 0.1, pk.Box([8, 0.0625], [12, 0.0625])), x, truth)


def max_call(dim):
    """The values are the midpoints of the intervals of Becker, Cheridito and Jentzen."""

    def reward(t, s):
        return tf.nn.relu(tf.reduce_max(s, axis=1) - 100)

    stocks, x = pk.JumpDiffusion(dim, lambda t, s: -0.05 * s, lambda t, s: 0.2 * s), np.full((1, dim), 100.0)
    stopping = pk.Stopping(reward, np.arange(1, 10) / 3)
    made = pk.Problem(stocks, 3.0, lambda s: reward(0, s), pk.Box(x[0], x[0]), discount=0.05, stopping=stopping)
    return Case(made, x, np.array([{2: 13.902, 5: 26.156, 20: 51.676}[dim]]))


def _with_exponential_utility(drift, effect, largest, growth, aversion):
    """u = -exp(-aversion x + min growth(a)), where growth is the rate at which a fixed action raises -u."""
    surplus, x = pk.JumpDiffusion(1, drift, 0.0, [pk.Jumps(1.0, tfd.Exponential(1.0), effect)]), np.linspace(0, 3, 7)
    control = pk.Control(pk.Box(0, largest), goal="max")
    made = pk.Problem(surplus, 1.0, lambda x: -tf.exp(-aversion * x[:, 0]), pk.Box(0, 3), control=control)
    best = optimize.minimize_scalar(growth, bounds=(0, largest), method="bounded")
    return Case(made, x[:, None], -np.exp(best.fun - aversion * x), np.full((7, 1), best.x))


def quota_share(loading=1.7, aversion=0.5):
    return _with_exponential_utility(
        lambda t, x, a: 1.5 - loading * (1 - a),
        lambda t, x, z, a: -a * z,
        1.0,
        lambda a: 1 / (1 - aversion * a) - 1 - aversion * (1.5 - loading * (1 - a)),
        aversion,
    )


def excess_of_loss(loading=1.7, aversion=0.5):
    def growth(a):
        return aversion * (-np.expm1((aversion - 1) * a) / (1 - aversion) - 1.5 + loading * np.exp(-a))

    return _with_exponential_utility(
        lambda t, x, a: 1.5 - loading * tf.exp(-a), lambda t, x, z, a: -tf.minimum(z, a), 4.0, growth, aversion
    )


def portfolio_with_jumps():
    """u = -exp(min growth(a)) / x."""
    jumps = pk.Jumps(0.5, tfd.Normal(-0.1, 0.15), lambda t, x, z, a: a * x * (tf.exp(z) - 1))
    wealth = pk.JumpDiffusion(1, lambda t, x, a: (0.02 + 0.08 * a) * x, lambda t, x, a: 0.2 * a * x, [jumps])
    made = pk.Problem(wealth, 1.0, lambda x: -1 / x[:, 0], pk.Box(0.5, 2), control=pk.Control(pk.Box(0, 1)))

    def growth(a):
        after_a_jump = stats.norm(-0.1, 0.15).expect(lambda z: 1 / (1 + a * np.expm1(z)), lb=-2, ub=2)
        return 0.04 * a**2 - 0.02 - 0.08 * a + 0.5 * (after_a_jump - 1)

    best, x = optimize.minimize_scalar(growth, bounds=(0, 1), method="bounded"), np.linspace(0.5, 2, 7)
    return Case(made, x[:, None], -np.exp(best.fun) / x, np.full((7, 1), best.x))


def squares(x):
    return tf.reduce_sum(x**2, axis=1)


def regulator_of_its_jump_rate(dim=10):
    """After Cheridito, Dupret and Hainaut: u = h |x|² / 2 + dim ∫ h dt / 2."""
    jumps = pk.Jumps(lambda t, x, a: 2 * squares(a), tfd.Normal([0.0] * dim, 1.0))
    made = pk.Problem(
        pk.JumpDiffusion(dim, lambda t, x, a: a, 1.0, [jumps]),
        1.0,
        lambda x: squares(x) / 4,
        pk.Box([-2] * dim, [2] * dim),
        source=lambda t, x, a: squares(a),
        control=pk.Control(pk.Box([-1] * dim, [1] * dim), goal="min"),
    )
    ode = integrate.solve_ivp(lambda t, y: [y[0] ** 2 / (2 + 2 * dim * y[0]), -y[0]], (1, 0), [0.5, 0], rtol=1e-9)
    (h, integral), x = ode.y[:, -1], np.random.default_rng(0).uniform(-2, 2, (50, dim))
    return Case(made, x, h * np.sum(x**2, axis=1) / 2 + dim * integral / 2, -h * x / (2 + 2 * dim * h))


def papers_regulator():
    model = regulator.Parameters()
    jumps = pk.Jumps(10.0, tfd.Gamma(0.4, 4.0), per_coordinate=True)
    made = pk.Problem(
        pk.JumpDiffusion(4, lambda t, x, a: a - 1, 0.1, [jumps]),
        1.0,
        lambda x: squares(x) / 2,
        pk.Box([-2] * 4, [2] * 4),
        source=lambda t, x, a: squares(x) + squares(a),
        control=pk.Control(pk.Box([-8] * 4, [8] * 4), goal="min"),
    )
    x = regulator.points(model)[:200]
    return Case(made, x, regulator_form.value(model, 0.0, x), -0.91367093 * x)


def papers_portfolio():
    model = portfolio.Parameters()
    process = pk.JumpDiffusion(
        2,
        lambda t, x, a: tf.concat([a, 0.8 * x[:, :1] - 0.1 * a**2], axis=1),
        lambda t, x, a: x[:, :1] * [0.0, 0.1],
        [pk.Jumps(5.0, tfd.Gamma(0.4, 4.0), lambda t, x, z, a: x[:, :1] * z * [0.0, -1.0])],
    )
    made = pk.Problem(
        process,
        1.0,
        lambda x: x[:, 1] - 0.1 * x[:, 0] ** 2,
        pk.Box([-7, 0], [7, 6]),
        control=pk.Control(pk.Box(-20, 20)),
    )
    x = portfolio.points(model)[:400]
    x = x[np.abs(portfolio_form.value(model, 0.0, x)) > 0.5]  # a relative error means nothing where u is zero
    return Case(made, x, portfolio_form.value(model, 0.0, x), portfolio_form.rate(model, 0.0, x[:, :1]))


def bang_bang():
    """Full force towards zero is best, so u_t + u''/2 - |u'| = 0. The values are from finite differences."""
    process, control = pk.JumpDiffusion(1, lambda t, x, a: a, 1.0), pk.Control(pk.Box(-1, 1), goal="min")
    made = pk.Problem(process, 1.0, squares, pk.Box(-2, 2), control=control)
    (nodes, width), x, steps = np.linspace(-9, 9, 901, retstep=True), np.linspace(-2, 2, 9), 5_000
    u = nodes**2
    for _ in range(steps):
        u[1:-1] += (np.diff(u, 2) / width - np.abs(u[2:] - u[:-2])) / (2 * width * steps)
    return Case(made, x[:, None], np.interp(x, nodes, u))


def least_ruin_by_differences(x, drift, retained, volatility, width, horizon=5.0, top=8.0):
    """Explicit upwind steps for u_t + min over a of {drift u' + σ² u'' / 2 + E u(x - retained) - u} = 0.

    `retained(z)` is [actions, sizes], for Exp(1) claims z at the rate 1.
    """
    nodes, edges = np.arange(0, top, width), np.arange(0, 20, width / 16)
    chances, cells = -np.diff(np.exp(-edges)), retained((edges[1:] + edges[:-1]) / 2) / width
    below, share = np.floor(cells).astype(int), cells % 1
    # A claim lands between two nodes, which share its chance, unless it ruins.
    near, far = (
        np.array(
            [np.bincount(index, chances * weight, len(edges)) for index, weight in zip(below, weights, strict=True)]
        )
        for weights in (1 - share, share)
    )
    ruined = np.cumsum((near + far)[:, ::-1], axis=1)[:, ::-1][:, : len(nodes)]
    size = 2 * len(nodes)
    near, far = (fft.rfft(part[:, : len(nodes)], size) for part in (near, far))
    steps, u = round(horizon * (2 + 1.2 * (drift.max() / width + (volatility / width) ** 2))), np.zeros(len(nodes))
    for _ in range(steps):
        u[0] = 1 if volatility else u[0]
        spread = near * fft.rfft(u * (nodes > 0), size) + far * fft.rfft([0, *u[:-1]], size)
        after = ruined + fft.irfft(spread, size)[:, : len(nodes)]
        slope = np.diff(u, append=u[-1]) / width
        curvature = np.diff(slope, prepend=slope[0]) / width
        u = u + horizon / steps * (np.min(drift[:, None] * slope + after, axis=0) + volatility**2 * curvature / 2 - u)
    return np.interp(x, nodes, u)


def extrapolated_least_ruin(x, drift, retained, volatility):
    fine, middle, coarse = (least_ruin_by_differences(x, drift, retained, volatility, 0.0125 * n) for n in (1, 2, 4))
    return (8 * fine - 6 * middle + coarse) / 3


def least_ruin(volatility=0.5):
    """A quota share of at least 12% is kept, so that the premium that is left stays positive."""
    claims = pk.Jumps(1.0, tfd.Exponential(1.0), lambda t, x, z, a: -a * z)
    surplus, x = pk.JumpDiffusion(1, lambda t, x, a: 1.7 * a - 0.2, volatility, [claims]), np.linspace(0.25, 1.5, 6)
    control, shares = pk.Control(pk.Box(0.12, 1), goal="min"), np.linspace(0.12, 1, 45)
    made = pk.Problem(surplus, 5.0, lambda x: 0.0, pk.Box(0, 1.5), pk.Box(0, np.inf), 1.0, control=control)
    return Case(
        made, x[:, None], extrapolated_least_ruin(x, 1.7 * shares - 0.2, lambda z: shares[:, None] * z, volatility)
    )

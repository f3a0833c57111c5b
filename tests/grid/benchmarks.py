"""Problems that are hard for a solver, with values from closed forms, transforms and the literature.

Options have the strike 100 and are stated in the log price. Claims come at rate 1 with Exp(1) sizes.
"""

from typing import NamedTuple

import numpy as np
import tensorflow as tf
from scipy import special, stats

import pide_keras as pk

SPOTS, HALF_LINE = pk.Box(np.log(80), np.log(120)), pk.Box(0, np.inf)


class Case(NamedTuple):
    problem: pk.Problem
    x: object
    truth: object
    actions: object = None  # the best ones at x

    def error(self, solution):
        return np.abs(solution(self.x) - self.truth).mean() / np.abs(self.truth).mean()


def put(y):
    return tf.nn.relu(100 - tf.exp(y[:, 0]))


def call(y):
    return tf.nn.relu(tf.exp(y[:, 0]) - 100)


def option(payoff, horizon=1.0, rate=0.05, volatility=0.2, dividend=0.0, region=SPOTS, **more):
    process = pk.JumpDiffusion(1, rate - dividend - volatility**2 / 2, volatility)
    return pk.Problem(process, horizon, payoff, region, discount=rate, **more)


def american(payoff, times=None, **more):
    return option(payoff, stopping=pk.Stopping(lambda t, y: payoff(y), times), **more)


def black_scholes_put(spots, horizon=1.0, rate=0.05, volatility=0.2):
    spread = volatility * horizon**0.5
    score = (np.log(spots / 100) + rate * horizon) / spread + spread / 2
    return 100 * np.exp(-rate * horizon) * special.ndtr(spread - score) - spots * special.ndtr(-score)


def claims(law=None):
    return [pk.Jumps(1.0, law or stats.expon(), lambda t, x, z, *a: -z)]


def american_put():
    return Case(american(put), np.log([100]), [6.09037])


def knock_out_call():
    """The holder exercises just before the barrier."""
    sets = {"region": pk.Box(np.log(90), np.log(105)), "domain": pk.Box(-np.inf, np.log(105)), "boundary": 0.0}
    return Case(american(call, horizon=0.5, rate=0.08, volatility=0.25, dividend=0.04, **sets), np.log([100]), [3.9216])


def american_digital():
    made = american(lambda y: tf.cast(y[:, 0] > np.log(110), y.dtype))
    return Case(made, np.log([90, 100]), [0.355363, 0.667971])


def capped_call():
    return Case(american(lambda y: tf.minimum(call(y), 20.0)), np.log([90, 100]), [4.718491, 9.229314])


def put_over_forty_years():
    """By then it is McKean's perpetual put."""
    spots, threshold = np.linspace(85, 99, 8), 100 * 5 / 6
    made = american(put, horizon=40, rate=0.1, region=pk.Box(np.log(85), np.log(99)))
    return Case(made, np.log(spots), (100 - threshold) * (spots / threshold) ** -5)


def call_near_its_boundary():
    made = american(call, horizon=3, rate=0.03, dividend=0.07, region=pk.Box(np.log(130), np.log(130)))
    return Case(made, np.log([130]), [30.065])


def bermudan_put_with_default():
    made = american(put, np.arange(1, 11) / 10, nonlinearity=lambda t, y, u, grad: -0.2 * tf.nn.relu(u))
    return Case(made, np.log([90, 100, 110]), [10.72084, 5.41663, 2.57719])


def perpetual_put_with_jumps():
    """Kou and Wang."""
    process = pk.JumpDiffusion(1, 0.14, 0.2, [pk.Jumps(0.5, stats.expon(scale=0.25), lambda t, y, z: -z)])
    made = pk.Problem(process, np.inf, region=SPOTS, discount=0.06, stopping=pk.Stopping(lambda t, y: put(y)))
    return Case(made, np.log([80, 100, 120]), [28.024887, 21.870999, 17.888980])


def _best_source(source, box, most, best):
    process, control = pk.JumpDiffusion(1, 0.0, 0.3), pk.Control(box)
    made = pk.Problem(process, 1.0, lambda x: 0.0, pk.Box(0, 1), source=lambda t, x, a: source(a), control=control)
    return Case(made, [0.5], [most], [best])


def small_price_in_a_wide_box():
    return _best_source(lambda a: 10 * (a - 1) * tf.exp(-a), pk.Box(0, 1_000), 10 * np.exp(-2), [2])


def two_inputs():
    def profit(a):
        return 3 * (a[:, 0] * a[:, 1]) ** (1 / 3) - a[:, 0] - a[:, 1]

    return _best_source(profit, pk.Box([0, 0], [100, 100]), 1, [1, 1])


def penalised_budget():
    def profit(a):
        return 2 * a[:, 0] + a[:, 1] - 10 * tf.nn.relu(a[:, 0] + a[:, 1] - 1)

    return _best_source(profit, pk.Box([0, 0], [1, 1]), 2, [1, 0])


def two_nearly_equal_shares():
    covariance, premiums, wealth = 0.04 * np.array([[1, 0.995], [0.995, 1]]), np.array([0.05, 0.048]), np.arange(1, 4)
    loadings, best = np.linalg.cholesky(covariance), np.linalg.solve(covariance, premiums)
    process = pk.JumpDiffusion(
        1,
        lambda t, w, a: w * tf.reduce_sum(a * premiums, axis=1, keepdims=True),
        lambda t, w, a: (w * (a @ tf.constant(loadings, a.dtype)))[:, None, :],
    )
    made = pk.Problem(process, 1.0, tf.math.log, pk.Box(1, 3), control=pk.Control(pk.Box([-10, -10], [10, 10])))
    return Case(made, wealth, np.log(wealth) + premiums @ best / 2, [best] * 3)


def steep_power_utility():
    process = pk.JumpDiffusion(1, lambda t, w, a: w * (0.02 + 0.04 * a), lambda t, w, a: 0.157 * w * a)
    made = pk.Problem(process, 40.0, lambda w: -(w**-9), pk.Box(0.8, 1.2), control=pk.Control(pk.Box(0, 1)))
    wealth, share = np.array([0.8, 1, 1.2]), 0.04 / (10 * 0.157**2)
    return Case(made, wealth, -(wealth**-9) * np.exp(-9 * 40 * (0.02 + 0.04 * share / 2)), [[share]] * 3)


def rare_long_lived_state():
    process = pk.JumpDiffusion(1, jumps=[pk.Jumps(lambda t, x: 0.005 * (1 - x), 1.0)])
    made = pk.Problem(process, np.inf, region=pk.Box(0, 0, [0]), source=1.0, discount=lambda t, x: 1 - 0.98 * x)
    return Case(made, [0, 1], [1.25 / 1.005, 50])


def volatility_that_jumps():
    process, x = pk.JumpDiffusion(1, 0.0, lambda t, x: tf.where(x < 0, 0.1, 0.4)), np.linspace(-0.2, 0.2, 9)
    made = pk.Problem(process, 1.0, lambda x: tf.cast(x > 0, x.dtype), pk.Box(-0.2, 0.2))
    return Case(made, x, np.where(x < 0, 0.4 * special.ndtr(x / 0.1), 1 - 1.6 * special.ndtr(-x / 0.4)))


def pension_from_65():
    made = pk.Problem(
        pk.JumpDiffusion(2, [1.0, 0.0], [0.0, 0.01]),
        30.0,
        lambda x: 0.0,
        pk.Box([37, 1], [37, 1]),
        discount=0.03,
        source=lambda t, x: tf.where(x[:, 0] >= 65, x[:, 1], 0.0),
    )
    return Case(made, [[37, 1]], [(np.exp(-0.84) - np.exp(-0.9)) / 0.03])


def polygon():
    """x₁² - x₂² is harmonic."""
    angles, x = np.arange(24) * np.pi / 12, np.array([[0.3, 0.2], [0.6, 0], [0.1, -0.5]])
    sets = pk.Box([0, -0.5], [0.6, 0.5]), pk.HalfSpaces(np.column_stack([np.cos(angles), np.sin(angles)]), np.ones(24))
    made = pk.Problem(pk.JumpDiffusion(2, 0.0, 1.0), np.inf, None, *sets, lambda t, x: x[:, 0] ** 2 - x[:, 1] ** 2)
    return Case(made, x, x[:, 0] ** 2 - x[:, 1] ** 2)


def heston_knock_out():
    """QuantLib gives 9.154 on 200 × 80 nodes, and 9.161 on 400 × 160."""
    loadings, start = np.array([[1, 0], [-0.8 * 0.66, 0.6 * 0.66]]), [np.log(100), 0.04]
    process = pk.JumpDiffusion(
        2,
        lambda t, x: x[:, 1:] * [-0.5, -2.5] + [0.05, 0.1],
        lambda t, x: tf.sqrt(tf.nn.relu(x[:, 1]))[:, None, None] * loadings,
    )
    sets = pk.Box(start, start), pk.Box([-np.inf, -np.inf], [np.log(135), np.inf])
    return Case(pk.Problem(process, 1.0, call, *sets, boundary=0.0, discount=0.05), [start], [9.158])


def large_offset():
    made = pk.Problem(pk.JumpDiffusion(1, 0.0, 1.0), 1.0, lambda x: (x - 1e8) ** 2, pk.Box(1e8, 1e8 + 1))
    return Case(made, [1e8 + 0.5], [1.25])


def yearly_pulses():
    def source(t, x):
        return tf.cast(t - tf.floor(t) < 1e-4, t.dtype) * (-9_000 / 1e-4)

    breaks = [year + part for year in range(10) for part in (0, 1e-4)]
    made = pk.Problem(pk.JumpDiffusion(1), 10, lambda x: 1e5, pk.Box(0, 1), discount=0.03, source=source, breaks=breaks)
    return Case(made, [0.5], [-4_844.74])


def _until_ruin(process, region, **more):
    return pk.Problem(process, np.inf, region=region, domain=HALF_LINE, **more)


def bounded_dividends():
    """Gerber and Shiu."""
    process, control = pk.JumpDiffusion(1, lambda t, x, a: 1.5 - a, jumps=claims()), pk.Control(pk.Box(0, 1))
    made = _until_ruin(process, pk.Box(0, 5), boundary=0.0, discount=0.1, source=lambda t, x, a: a, control=control)
    return Case(made, [1, 2, 4], [2.720888, 3.713732, 5.327451], [[0], [1], [1]])


def reinsurance_and_dividends():
    """Højgaard and Taksar."""
    process, control = pk.JumpDiffusion(1, lambda t, x, a: a, lambda t, x, a: a), pk.Control(pk.Box(0, 1))
    wall = pk.Reflection(pk.Box(-np.inf, 2.243249), 1.0)
    made = _until_ruin(process, pk.Box(0.5, 2), boundary=0.0, discount=0.1, control=control, reflection=wall)
    return Case(made, [0.5, 1, 2], [7.677823, 8.618182, 9.756207], [[0.6], [1], [1]])


def least_ultimate_ruin():
    """Browne."""
    process = pk.JumpDiffusion(1, lambda t, x, a: 1 + 0.5 * a, lambda t, x, a: tf.sqrt(1 + a**2))
    made = _until_ruin(process, pk.Box(0, 2), boundary=1.0, control=pk.Control(pk.Box(0, 2), "min"))
    x, decay = np.array([0.2, 1, 2]), 1 + 1.25**0.5
    return Case(made, x, np.exp(-decay * x), [[0.5 / decay]] * 3)


def push_then_sell():
    """The values come from shooting the ordinary differential equation back from its threshold, 1.8414."""
    made = pk.Problem(
        pk.JumpDiffusion(1, lambda t, x, a: a, 1.0),
        np.inf,
        region=pk.Box(-1, 1),
        discount=0.25,
        source=lambda t, x, a: -(a**2),
        control=pk.Control(pk.Box(0, 1)),
        stopping=pk.Stopping(lambda t, x: tf.nn.relu(x)),
    )
    return Case(made, [-1, 0, 1], [0.317781, 0.613535, 1.140163])


def remote_ruin():
    made = pk.Problem(pk.JumpDiffusion(1, 1.1, jumps=claims()), 10.0, lambda x: 0.0, pk.Box(10, 40), HALF_LINE, 1.0)
    return Case(made, [10, 20, 30, 40], [3.190302e-2, 4.041270e-4, 2.455545e-6, 8.96954e-9])


def ultimate_ruin():
    made, x = _until_ruin(pk.JumpDiffusion(1, 1.1, jumps=claims()), pk.Box(0, 150), boundary=1.0), np.arange(151)
    return Case(made, x, np.exp(-x / 11) / 1.1)


def ultimate_ruin_with_a_heavy_tail():
    made = _until_ruin(
        pk.JumpDiffusion(1, 1.2, jumps=claims(stats.lomax(2.5, scale=1.5))), pk.Box(1, 1e3), boundary=1.0
    )
    return Case(made, [1, 10, 100, 1_000], [0.728998, 0.359405, 1.52519e-2, 3.0351e-4])


OPTION_SPOTS = np.log([90, 100, 110])


def monthly_barrier():
    knock_out = pk.Event(np.arange(1, 13) / 12, ends=lambda t, y: y[:, 0] > np.log(120))
    return Case(option(call, events=[knock_out]), OPTION_SPOTS, [1.580525, 1.849355, 1.377398])


def cash_dividend():
    dividend = pk.Event([0.5], effect=lambda t, y: tf.math.log(tf.maximum(tf.exp(y) - 5, 1e-3)) - y)
    return Case(option(put, volatility=0.25, events=[dividend]), OPTION_SPOTS, [15.05911, 9.70793, 5.96225])


def swing_put():
    """The second coordinate counts the rights that are left."""

    def used(x, a):
        return tf.minimum(a[:, 0], x[:, 1])

    right = pk.Event(
        np.arange(1, 11) / 10,
        payment=lambda t, x, a: used(x, a) * put(x),
        effect=lambda t, x, a: used(x, a)[:, None] * [0, -1],
        actions=pk.Box(0, 1, integers=[0]),
    )
    region, process = pk.Box([np.log(80), 1], [np.log(120), 3], [1]), pk.JumpDiffusion(2, [0.005, 0], [0.3, 0])
    made = pk.Problem(process, 1.0, lambda x: 0.0, region, discount=0.05, events=[right])
    return Case(made, [[np.log(100), rights] for rights in (1, 2, 3)], [9.80878, 19.13724, 27.95695])


def yearly_premiums():
    premiums = pk.Event(range(10), payment=-9_000)
    made = pk.Problem(pk.JumpDiffusion(1), 10, lambda x: 1e5, pk.Box(0, 1), discount=0.03, events=[premiums])
    return Case(made, [0.5], [1e5 * np.exp(-0.3) - 9_000 * np.exp(-0.03 * np.arange(10)).sum()])

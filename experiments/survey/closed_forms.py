"""Random problems. No value here comes from simulation, or from the library."""

from itertools import pairwise

import numpy as np
import tensorflow as tf
import tensorflow_probability as tfp
from scipy import integrate, special, stats

import pide_keras as pk
from experiments.references.aggregate import stop_loss
from experiments.references.outside import finite_time_ruin
from experiments.survey.claims import random_claims
from experiments.survey.further_closed_forms import levy, perpetual, walls
from experiments.survey.known import POINTS, Known
from experiments.survey.shapes import Shape, log_uniform, pick, random_shape, uniform

tfd = tfp.distributions


def cover(rng: np.random.Generator) -> Known:
    """A stop-loss cover or a layer, with a claim rate and an interest rate that depend on time."""
    horizon, claims = pick(rng, [1.0, 1.0, 2.5, 5.0]), random_claims(rng)
    rate, activity = log_uniform(rng, 0.5 / horizon, 12 / horizon), random_shape(rng, horizon)
    interest, curve = uniform(rng, 0, 0.06), random_shape(rng, horizon)
    count = rate * activity.integral(horizon)
    retention = float(f"{count * claims.mean * rng.uniform(0.6, 2.2):.3g}")
    limit = 2 * retention if rng.random() < 0.3 else np.inf
    problem = pk.Problem(
        pk.JumpDiffusion(1, jumps=[pk.Jumps(lambda t, x: rate * activity.tensor(t), claims.law)]),
        horizon,
        lambda x: tf.minimum(tf.nn.relu(x[:, 0] - retention), limit),
        pk.Box([0], [retention / 4]),
        discount=lambda t, x: interest * curve.tensor(t),
    )
    levels = retention - np.linspace(0, retention / 4, POINTS)
    premiums = stop_loss(claims.survival, claims.mean, count, levels)
    if np.isfinite(limit):
        premiums -= stop_loss(claims.survival, claims.mean, count, levels + limit)
    text = f"T={horizon}, {limit} xs {retention}, {claims.text} at rate {rate} × ({activity.text})"
    return Known(
        f"{text}, interest {interest} × ({curve.text})", problem, np.exp(-interest * curve.integral(horizon)) * premiums
    )


def option(rng: np.random.Generator) -> Known:
    """A put in Merton's model, with a volatility and a jump rate that depend on time; a sum over the jumps' count."""
    horizon, interest = log_uniform(rng, 0.05, 3), uniform(rng, 0, 0.08)
    volatility, swing = uniform(rng, 0.1, 0.4), random_shape(rng, horizon)
    rate, activity = log_uniform(rng, 0.1, 3), random_shape(rng, horizon)
    centre, spread = uniform(rng, -0.3, 0.1), uniform(rng, 0.05, 0.3)
    mean_jump = float(np.exp(centre + spread**2 / 2) - 1)

    def drift(t: tf.Tensor, y: tf.Tensor) -> tf.Tensor:
        return (interest - (volatility * swing.tensor(t)) ** 2 / 2 - rate * activity.tensor(t) * mean_jump)[:, None]

    jumps = pk.Jumps(lambda t, y: rate * activity.tensor(t), tfd.Normal(centre, spread))
    log_price = pk.JumpDiffusion(1, drift, lambda t, y: volatility * swing.tensor(t)[:, None], [jumps])
    region = pk.Box([-0.2], [0.2])
    problem = pk.Problem(log_price, horizon, lambda y: tf.nn.relu(1 - tf.exp(y[:, 0])), region, discount=interest)

    count, variance, n = rate * activity.integral(horizon), volatility**2 * swing.integral(horizon, 2), np.arange(120)
    means = np.linspace(-0.2, 0.2, POINTS)[:, None] + interest * horizon - variance / 2 - count * mean_jump + n * centre
    deviations = np.sqrt(variance + n * spread**2)
    scores = -means / deviations
    puts = special.ndtr(scores) - np.exp(means + deviations**2 / 2) * special.ndtr(scores - deviations)
    text = f"T={horizon}, r={interest}, σ={volatility} × ({swing.text}), N({centre}, {spread}²) at rate {rate}"
    return Known(
        f"{text} × ({activity.text})", problem, np.exp(-interest * horizon) * puts @ stats.poisson.pmf(n, count)
    )


def bond(rng: np.random.Generator) -> Known:
    """An affine short rate, Vasicek's or a square root, perhaps with jumps; its Riccati equations give the value."""
    horizon, speed = float(rng.integers(2, 16)), log_uniform(rng, 0.1, 1.5)
    level, target = uniform(rng, 0.02, 0.1), random_shape(rng, horizon)
    square_root = rng.random() < 0.6
    volatility = uniform(rng, 0.05, 0.5) if square_root else uniform(rng, 0.005, 0.03)
    rate, mean_jump = pick(rng, [0.0, 0.0, 0.5]), uniform(rng, 0.005, 0.03)
    short_rate = pk.JumpDiffusion(
        1,
        lambda t, r: speed * (level * target.tensor(t)[:, None] - r),
        (lambda t, r: volatility * tf.sqrt(tf.nn.relu(r))) if square_root else volatility,
        [pk.Jumps(rate, tfd.Exponential(1 / mean_jump))],
    )
    problem = pk.Problem(
        short_rate, horizon, lambda r: tf.ones_like(r[:, 0]), pk.Box([0], [0.12]), discount=lambda t, r: r[:, 0]
    )

    def riccati(t: float, coefficients: np.ndarray) -> list[float]:
        """For u = exp(a - b r)."""
        b = coefficients[1]
        convexity = (volatility * b) ** 2 / 2
        from_jumps = rate * (1 / (1 + mean_jump * b) - 1)
        slope_of_a = speed * level * target.number(t) * b - from_jumps - convexity * (not square_root)
        return [slope_of_a, speed * b - 1 + convexity * square_root]

    a, b = _backwards(riccati, [0.0, 0.0], horizon, target)
    text = f"T={horizon}, speed {speed}, level {level} × ({target.text}), σ={volatility}{'√r' * square_root}"
    return Known(
        f"{text}, jumps of mean {mean_jump} at rate {rate}", problem, np.exp(a - b * np.linspace(0, 0.12, POINTS))
    )


def barrier(rng: np.random.Generator) -> Known:
    """Ruin of a Brownian or a Cramér-Lundberg surplus, whose clock runs at a speed that depends on time."""
    horizon = log_uniform(rng, 0.5, 5)
    pace, top = random_shape(rng, horizon), uniform(rng, 1, 4)
    capital, elapsed = np.linspace(0.1, top, POINTS), pace.integral(horizon)
    if rng.random() < 0.5:
        premium, volatility = uniform(rng, -0.3, 1), uniform(rng, 0.5, 2)
        text = f"Brownian with drift {premium} and σ={volatility}"
        surplus = pk.JumpDiffusion(
            1, lambda t, x: premium * pace.tensor(t)[:, None], lambda t, x: volatility * pace.tensor(t)[:, None] ** 0.5
        )
        spread = volatility * np.sqrt(elapsed)
        mirrored = np.exp(-2 * premium * capital / volatility**2) * special.ndtr((premium * elapsed - capital) / spread)
        truth = special.ndtr(-(capital + premium * elapsed) / spread) + mirrored
    else:
        premium = uniform(rng, 1.05, 1.8)
        text = f"Exp(1) claims against the premium {premium}"
        claims = pk.Jumps(lambda t, x: pace.tensor(t), tfd.Exponential(1.0), lambda t, x, z: -z)
        surplus = pk.JumpDiffusion(1, lambda t, x: premium * pace.tensor(t)[:, None], jumps=[claims])
        truth = finite_time_ruin(capital, premium, elapsed)
    sets = pk.Box([0.1], [top]), pk.Box([0], [np.inf])
    problem = pk.Problem(surplus, horizon, lambda x: tf.zeros_like(x[:, 0]), *sets, boundary=1.0)
    return Known(f"T={horizon}, {text}, capital up to {top}, at the pace ({pace.text})", problem, truth)


def linear_f(rng: np.random.Generator) -> Known:
    """A decay and a drift that are stated as a nonlinearity. The terminal wave keeps its shape."""
    horizon, frequency = log_uniform(rng, 0.3, 3), uniform(rng, 0.5, 2)
    decay, fading = uniform(rng, -0.3 / horizon, 0.8 / horizon), random_shape(rng, horizon)
    push, volatility = uniform(rng, -0.5, 0.5), uniform(rng, 0.1, 0.7)
    rate, spread = uniform(rng, 0, 2), uniform(rng, 0.1, 0.4)
    problem = pk.Problem(
        pk.JumpDiffusion(1, 0.0, volatility, [pk.Jumps(rate, tfd.Normal(0.0, spread))]),
        horizon,
        lambda x: 1 + tf.cos(frequency * x[:, 0]),
        pk.Box([-1], [1]),
        nonlinearity=lambda t, x, u, grad: push * grad[:, 0] - decay * fading.tensor(t) * u,
    )
    damping = (frequency * volatility) ** 2 / 2 - rate * np.expm1(-((frequency * spread) ** 2) / 2)
    wave = np.exp(-damping * horizon) * np.cos(frequency * (np.linspace(-1, 1, POINTS) + push * horizon))
    text = f"T={horizon}, 1 + cos {frequency}x, f = {push} u' - {decay} u × ({fading.text}), σ={volatility}"
    truth = np.exp(-decay * fading.integral(horizon)) * (1 + wave)
    return Known(f"{text}, N(0, {spread}²) at rate {rate}", problem, truth)


def annuity(rng: np.random.Generator) -> Known:
    """Payments in proportion to a fund that grows without noise, under a force of mortality."""
    horizon, growth = float(rng.integers(3, 31)), uniform(rng, 0, 0.06)
    force, mortality = log_uniform(rng, 0.01, 0.1), random_shape(rng, horizon)
    payments = random_shape(rng, horizon)
    problem = pk.Problem(
        pk.JumpDiffusion(1, lambda t, x: growth * x),
        horizon,
        lambda x: x[:, 0],
        pk.Box([1], [2]),
        discount=lambda t, x: force * mortality.tensor(t),
        source=lambda t, x: 0.1 * payments.tensor(t) * x[:, 0],
    )

    def thiele(t: float, reserve: np.ndarray) -> np.ndarray:
        return (force * mortality.number(t) - growth) * reserve - 0.1 * payments.number(t)

    (reserve,) = _backwards(thiele, [1.0], horizon, mortality, payments)
    text = f"T={horizon}, growth {growth}, mortality {force} × ({mortality.text}), payments ({payments.text})"
    return Known(text, problem, reserve * np.linspace(1, 2, POINTS))


def _backwards(slope: object, at_horizon: list[float], horizon: float, *shapes: Shape) -> np.ndarray:
    """The solution at t=0 of an ordinary differential equation, from one break to the next."""
    values = np.array(at_horizon)
    times = sorted({0.0, horizon, *(time for shape in shapes for time in shape.breaks)}, reverse=True)
    for end, start in pairwise(times):
        values = integrate.solve_ivp(slope, (end - 1e-12, start + 1e-12), values, rtol=1e-9, atol=1e-12).y[:, -1]
    return values


#: Covers come up more often, since they have the most parts to combine.
KINDS = (cover, option, bond, cover, barrier, linear_f, cover, annuity, levy, walls, perpetual)


def random_problem(seed: int) -> Known:
    kind = KINDS[seed % len(KINDS)]
    known = kind(np.random.default_rng([seed, 10]))
    return known._replace(text=f"{kind.__name__}: {known.text}")

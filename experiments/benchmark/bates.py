"""A call under Bates' model, by this library and by what a quant would pick instead."""

import time
from collections.abc import Sequence

import numpy as np
import tensorflow as tf
from scipy import integrate

import pide_keras as pk
from experiments.benchmark.outside import Case, tfd
from experiments.references.families import Heston
from experiments.studies.data import Data

STRIKE, RATE, VARIANCE, SPEED, LEVEL, VOL_OF_VARIANCE, CORRELATION = 100.0, 0.03, 0.04, 2.0, 0.04, 0.3, -0.5
INTENSITY, JUMP_MEAN, JUMP_DEVIATION = 0.2, -0.1, 0.15
MODEL = Heston(RATE, SPEED, LEVEL, VOL_OF_VARIANCE, CORRELATION)
MEAN_JUMP = float(np.expm1(JUMP_MEAN + JUMP_DEVIATION**2 / 2))


def by_transform(spots: np.ndarray) -> np.ndarray:
    """For one year, by Lewis' formula with Heston's characteristic function."""

    def integrand(frequency: float) -> np.ndarray:
        s = 0.5 + 1j * frequency
        pull = SPEED - CORRELATION * VOL_OF_VARIANCE * s
        root = np.sqrt(pull**2 - VOL_OF_VARIANCE**2 * (s**2 - s))
        ratio, decay = (pull - root) / (pull + root), np.exp(-root)
        from_level = SPEED * LEVEL * (pull - root - 2 * np.log((1 - ratio * decay) / (1 - ratio)))
        from_start = VARIANCE * (pull - root) * (1 - decay) / (1 - ratio * decay)
        from_jumps = INTENSITY * (np.expm1(s * JUMP_MEAN + (s * JUMP_DEVIATION) ** 2 / 2) - s * MEAN_JUMP)
        exponent = s * RATE + (from_level + from_start) / VOL_OF_VARIANCE**2 + from_jumps
        return np.real((spots / STRIKE) ** s * np.exp(exponent)) / (frequency**2 + 0.25)

    return spots - STRIKE * np.exp(-RATE) / np.pi * integrate.quad_vec(integrand, 0, 200)[0]


def process_of(model: Heston, jumps: Sequence[pk.Jumps] = (), compensator: float = 0.0) -> pk.JumpDiffusion:
    """In the log price and the variance."""
    loadings = np.array([[1, 0], model.volatility * np.array([model.correlation, (1 - model.correlation**2) ** 0.5])])
    return pk.JumpDiffusion(
        2,
        lambda t, x: x[:, 1:] * [-0.5, -model.speed] + [model.rate - compensator, model.speed * model.level],
        lambda t, x: tf.sqrt(tf.nn.relu(x[:, 1]))[:, None, None] * loadings,
        jumps,
    )


def call(points: int = 100) -> Case:
    """For prices from 80 to 120."""
    crashes = pk.Jumps(INTENSITY, tfd.Normal(JUMP_MEAN, JUMP_DEVIATION), lambda t, x, z: z * [1.0, 0.0])
    process = process_of(MODEL, [crashes], INTENSITY * MEAN_JUMP)
    region = pk.Box([np.log(80), VARIANCE], [np.log(120), VARIANCE])
    problem = pk.Problem(process, 1.0, lambda x: tf.nn.relu(tf.exp(x[:, 0]) - STRIKE), region, discount=RATE)
    spots = 80 + 40 * (np.arange(points) + 0.5) / points
    return Case(problem, np.column_stack([np.log(spots), np.full(points, VARIANCE)]), by_transform(spots), 1e-3)


def by_monte_carlo(points: int, paths: int) -> Data:
    """The error is the one that the standard errors imply, since that of a single point is a matter of luck."""
    case, began = call(points), time.perf_counter()
    estimate = pk.monte_carlo(case.problem, case.points, paths=paths)
    error = np.sqrt(2 / np.pi) * estimate.standard_error.mean() / case.truth.mean()
    return {"seconds": time.perf_counter() - began, "mean_error": error}


def by_quantlib(refinement: int) -> Data:
    """The time is for one spot. The error is the mean over five, as a share of their mean price."""
    import QuantLib as ql

    today, spots = ql.Date(1, 1, 2025), np.linspace(84, 116, 5)
    ql.Settings.instance().evaluationDate = today
    rate, dividend = (ql.YieldTermStructureHandle(ql.FlatForward(today, r, ql.Actual365Fixed())) for r in (RATE, 0.0))
    option = ql.VanillaOption(ql.PlainVanillaPayoff(ql.Option.Call, STRIKE), ql.EuropeanExercise(today + 365))
    numbers = VARIANCE, SPEED, LEVEL, VOL_OF_VARIANCE, CORRELATION, INTENSITY, JUMP_MEAN, JUMP_DEVIATION
    prices, began = [], time.perf_counter()
    for spot in spots:
        model = ql.BatesModel(ql.BatesProcess(rate, dividend, ql.QuoteHandle(ql.SimpleQuote(spot)), *numbers))
        option.setPricingEngine(ql.FdBatesVanillaEngine(model, 10 * refinement, 25 * refinement, 8 * refinement))
        prices.append(option.NPV())
    seconds, truth = (time.perf_counter() - began) / len(spots), by_transform(spots)
    return {"seconds": seconds, "mean_error": np.abs(prices - truth).mean() / truth.mean()}

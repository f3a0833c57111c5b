"""Random problems whose value hides in a rare jump, a short season or an atom, or behind a face that no path reaches.

Each is stated in its own `unit` of money. No value here comes from simulation, or from the library.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import tensorflow as tf
from scipy import special, stats

import pide_keras as pk
from experiments.references.families import options
from experiments.survey.known import Known, points_of
from experiments.survey.shapes import log_uniform, pick, uniform


def _indicator(condition: tf.Tensor, like: tf.Tensor) -> tf.Tensor:
    return tf.cast(condition, like.dtype)


def _point_or_interval(rng: np.random.Generator, start: float, length: float) -> pk.Box:
    return pk.Box(start, start + pick(rng, [0.0, length]))


def _over_time(text: str, problem: pk.Problem, value: Callable[[float], np.ndarray]) -> Known:
    return Known(text, problem, value(0.0), value)


def _gamma_total(count: float, shape: float, levels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The chance that a compound Poisson sum of Gamma claims exceeds each level, and its mean excess."""
    shapes = shape * np.arange(1, int(count + 12 * count**0.5 + 20))[:, None]
    weights, above = stats.poisson.pmf(np.arange(1, len(shapes) + 1), count), special.gammaincc(shapes, levels)
    return weights @ above, weights @ (shapes * special.gammaincc(shapes + 1, levels) - levels * above)


def catastrophe(rng: np.random.Generator, unit: float) -> Known:
    """A cover or a trigger on rare losses. The region may be tiny beside them."""
    rate, shape, horizon = log_uniform(rng, 1e-5, 0.1), log_uniform(rng, 0.5, 5), pick(rng, [1.0, 3.0])
    retention, is_trigger = shape * uniform(rng, 0.5, 3), rng.random() < 0.4
    region = _point_or_interval(rng, 0.0, unit * retention * pick(rng, [1e-6, 0.5]))

    def terminal(x: tf.Tensor) -> tf.Tensor:
        return unit * _indicator(x > retention * unit, x) if is_trigger else tf.nn.relu(x - retention * unit)

    def value(t: float) -> np.ndarray:
        return (
            unit * _gamma_total(rate * (horizon - t), shape, retention - points_of(region)[:, 0] / unit)[not is_trigger]
        )

    process = pk.JumpDiffusion(1, jumps=[pk.Jumps(rate, stats.gamma(shape, scale=unit))])
    text = f"T={horizon}, {'a trigger' if is_trigger else 'a cover'} at {retention:.4g}, Gamma({shape}) at rate {rate}"
    return _over_time(text, pk.Problem(process, horizon, terminal, region), value)


class _Window(NamedTuple):
    """Of between an hour and two months, within a horizon of one year."""

    start: float
    length: float

    @classmethod
    def random(cls, rng: np.random.Generator) -> "_Window":
        return cls(uniform(rng, 0.02, 0.8), log_uniform(rng, 1.2e-4, 0.17))

    def density(self, t: tf.Tensor) -> tf.Tensor:
        return _indicator((t >= self.start) & (t < self.start + self.length), t) / self.length

    def left(self, t: float) -> float:
        return float(np.clip((self.start + self.length - t) / self.length, 0, 1))


def _normal_excess(mean: np.ndarray, variance: float) -> np.ndarray:
    spread = variance**0.5 + 1e-100
    return mean * special.ndtr(mean / spread) + spread * stats.norm.pdf(np.clip(mean / spread, -30, 30))


def season_of_claims(rng: np.random.Generator, unit: float) -> Known:
    window, count = _Window.random(rng), log_uniform(rng, 0.3, 8)
    level, region = count * uniform(rng, 0.7, 1.5), _point_or_interval(rng, 0.0, 0.1 * unit)
    claims = pk.Jumps(lambda t, x: count * window.density(t), stats.expon(scale=unit))
    process = pk.JumpDiffusion(1, jumps=[claims])
    problem = pk.Problem(process, 1.0, lambda x: unit * _indicator(x <= level * unit, x), region)

    def value(t: float) -> np.ndarray:
        return unit * (1 - _gamma_total(count * window.left(t), 1.0, level - points_of(region)[:, 0] / unit)[0])

    return _over_time(f"{count} claims in {window}, a total of at most {level:.4g}", problem, value)


def season_of_noise(rng: np.random.Generator, unit: float) -> Known:
    window, variance, strike = _Window.random(rng), log_uniform(rng, 0.3, 8), uniform(rng, 0.5, 1.5)
    region = _point_or_interval(rng, 0.0, 0.3 * unit)
    process = pk.JumpDiffusion(1, 0.0, lambda t, x: unit * tf.sqrt(variance * window.density(t)))
    problem = pk.Problem(process, 1.0, lambda x: tf.nn.relu(x - strike * unit), region)

    def value(t: float) -> np.ndarray:
        return unit * _normal_excess(points_of(region)[:, 0] / unit - strike, variance * window.left(t))

    return _over_time(f"a variance of {variance} in {window}, a call at {strike}", problem, value)


def season_of_payments(rng: np.random.Generator, unit: float) -> Known:
    window, variance, strike = _Window.random(rng), log_uniform(rng, 0.3, 8), uniform(rng, 0.5, 1.5)
    region, moments = _point_or_interval(rng, 0.0, 0.3 * unit), (np.arange(400) + 0.5) / 400

    def source(t: tf.Tensor, x: tf.Tensor) -> tf.Tensor:
        return window.density(t) * tf.nn.relu(x[:, 0] - strike * unit)

    def value(t: float) -> np.ndarray:
        x, times = points_of(region)[:, 0] / unit, window.start + window.length * moments
        paid = sum((_normal_excess(x - strike, variance * (time - t)) for time in times if time > t), 0 * x)
        return unit * (0.01 + paid / len(times))

    process = pk.JumpDiffusion(1, 0.0, unit * variance**0.5)
    problem = pk.Problem(process, 1.0, lambda x: 0.01 * unit, region, source=source)
    return _over_time(f"calls at {strike} in {window}, a variance of {variance} a year", problem, value)


def atoms(rng: np.random.Generator, unit: float) -> Known:
    """Claims of a few whole sizes, and a payment that depends on their total being exactly at a level, or up to it."""
    step, sizes = 2.0 ** round(np.log2(unit)), pick(rng, [[1], [1], [1, 2], [1, 1, 3], [2, 5]])
    rate, relation = log_uniform(rng, 0.05, 60), pick(rng, ["==", "<=", "<", "exit"])
    level = max(round(rate * np.mean(sizes) * uniform(rng, 0.7, 1.3) / sizes[0]), 1) * sizes[0]
    is_declared = rng.random() < 0.3
    step = 1.0 if is_declared else step
    region = pk.Box(0, 0, integers=[0] if is_declared else [])

    def holds(total: np.ndarray | tf.Tensor) -> np.ndarray | tf.Tensor:
        return {"==": total == level * step, "<=": total <= level * step}.get(relation, total < level * step)

    def value(t: float) -> np.ndarray:
        """By the discrete Fourier transform, on more totals than have any chance."""
        transform = np.fft.rfft(np.bincount(sizes, minlength=4_096) / len(sizes))
        chances = np.fft.irfft(np.exp(rate * (1 - t) * (transform - 1)))
        return np.full(len(points_of(region)), unit * chances[holds(step * np.arange(4_096))].sum())

    process = pk.JumpDiffusion(1, jumps=[pk.Jumps(rate, step * np.array(sizes) if len(sizes) > 1 else step)])
    problem = pk.Problem(process, 1.0, lambda x: unit * _indicator(holds(x), x), region)
    if relation == "exit":
        problem = pk.Problem(process, 1.0, lambda x: unit, region, pk.Box(-np.inf, level * step), boundary=0.0)
    text = f"sizes {sizes} at rate {rate}, total {relation} {level}{', among the integers' * is_declared}"
    return _over_time(text, problem, value)


def default(rng: np.random.Generator, unit: float) -> Known:
    """A call on a share that may jump to zero, with a bonus if it has not."""
    horizon, volatility, rate = log_uniform(rng, 0.1, 10), uniform(rng, 0.1, 0.5), log_uniform(rng, 0.005, 0.3)
    bonus, region = pick(rng, [0.0, 1.0, -0.05]), _point_or_interval(rng, uniform(rng, 0.8, 1) * unit, 0.4 * unit)
    jumps = [pk.Jumps(rate, 1.0, lambda t, s, z: -s)]
    process = pk.JumpDiffusion(1, lambda t, s: rate * s, lambda t, s: volatility * s, jumps)
    problem = pk.Problem(process, horizon, lambda s: tf.nn.relu(s - unit) + bonus * unit * _indicator(s > 0, s), region)

    def value(t: float) -> np.ndarray:
        left, strike = horizon - t, np.array(unit)
        call = options(points_of(region)[:, 0], strike, np.array(1), np.array(volatility * left**0.5), rate * left)[0]
        return call + bonus * unit * np.exp(-rate * left)

    return _over_time(f"T={horizon}, σ={volatility}, default at rate {rate}, bonus {bonus}", problem, value)


def share_above_zero(rng: np.random.Generator, unit: float) -> Known:
    """It earns a prize on doubling. Zero would pay far more."""
    volatility, discount = uniform(rng, 0.1, 0.6), pick(rng, [0.0, log_uniform(rng, 0.01, 0.2)])
    growth, region = uniform(rng, -0.3, 0.3) * volatility**2, _point_or_interval(rng, 0.7 * unit, unit)
    problem = pk.Problem(
        pk.JumpDiffusion(1, lambda t, s: growth * s, lambda t, s: volatility * s),
        np.inf,
        region=region,
        domain=pk.Box(0, 2 * unit),
        boundary=lambda t, s: unit * (1 + 100 * _indicator(s < unit, s)),
        discount=discount,
    )
    power = np.roots([volatility**2 / 2, growth - volatility**2 / 2, -discount]).max()
    text = f"growth {growth:.3g}, σ={volatility}, discount {discount}"
    return Known(text, problem, unit * (points_of(region)[:, 0] / (2 * unit)) ** power)


def ball(rng: np.random.Generator, unit: float) -> Known:
    """The radius of a Brownian motion in several dimensions earns until it leaves a ball. Its drift has a pole."""
    dimensions, lowest = int(rng.integers(2, 8)), pick(rng, [0.0, -np.inf])
    region = _point_or_interval(rng, uniform(rng, 0.05, 0.5) * unit, 0.4 * unit)
    process = pk.JumpDiffusion(1, lambda t, r: (dimensions - 1) / 2 * unit**2 / r, unit)
    problem = pk.Problem(process, np.inf, region=region, domain=pk.Box(lowest, unit), boundary=0.0, source=unit)
    truth = unit * (1 - (points_of(region)[:, 0] / unit) ** 2) / dimensions
    return Known(f"{dimensions} dimensions, the domain from {lowest}", problem, truth)


def exchange(rng: np.random.Generator, unit: float) -> Known:
    """Margrabe's right to exchange two shares, in their prices."""
    volatilities, correlation = np.array([uniform(rng, 0.1, 0.4) for _ in range(2)]), uniform(rng, -0.5, 0.99)
    horizon, region = log_uniform(rng, 0.2, 3), pk.Box([0.9 * unit, 0.95 * unit], [1.1 * unit, 1.05 * unit])
    loadings = volatilities[:, None] * np.linalg.cholesky([[1, correlation], [correlation, 1]])
    process = pk.JumpDiffusion(2, 0.0, lambda t, s: s[:, :, None] * loadings)
    problem = pk.Problem(process, horizon, lambda s: tf.nn.relu(s[:, 0] - s[:, 1]), region)
    spread = np.linalg.norm(loadings[0] - loadings[1]) * horizon**0.5
    first, second = points_of(region).T
    truth = options(first, second, np.array(1), spread, 0.0)[0]
    return Known(f"T={horizon}, σ={volatilities}, correlation {correlation}", problem, truth)


SEASONS = season_of_claims, season_of_noise, season_of_payments
KINDS = (catastrophe, catastrophe, *SEASONS, atoms, atoms, default, share_above_zero, ball, exchange)

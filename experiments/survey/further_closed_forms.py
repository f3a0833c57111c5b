"""Random problems with a Lévy measure, with walls, and without a horizon."""

import numpy as np
import tensorflow as tf
import tensorflow_probability as tfp
from scipy import integrate, special

import pide_keras as pk
from experiments.survey.known import POINTS, Known
from experiments.survey.shapes import log_uniform, random_shape, uniform


def levy(rng: np.random.Generator) -> Known:
    """A wave under a tempered stable process, which damps and shifts it as its characteristic function says."""
    horizon, activity, index = log_uniform(rng, 0.2, 2), log_uniform(rng, 0.05, 1), uniform(rng, 0.1, 1.7)
    up, down, frequency = uniform(rng, 2, 10), uniform(rng, 2, 10), uniform(rng, 0.5, 3)

    def density(z: np.ndarray) -> np.ndarray:
        return activity * np.exp(-np.where(z > 0, up, down) * np.abs(z)) / np.abs(z) ** (1 + index)

    process = pk.JumpDiffusion(1, jumps=[pk.LevyJumps(density)])
    problem = pk.Problem(process, horizon, lambda x: 1 + tf.cos(frequency * x[:, 0]), pk.Box(-1, 1))

    def compensated(decay: float, s: complex) -> complex:
        powers = (decay - s) ** index - decay**index + s * index * decay ** (index - 1)
        return complex(activity * special.gamma(-index) * powers)

    s, large_jumps = 1j * frequency, integrate.quad(lambda z: z * (density(z) - density(-z)), 1, np.inf)[0]
    exponent = compensated(up, s) + compensated(down, -s) + s * large_jumps
    truth = 1 + np.exp(s * np.linspace(-1, 1, POINTS) + horizon * exponent).real
    return Known(f"T={horizon}, 1 + cos {frequency}x, CGMY({activity}, {down}, {up}, {index})", problem, truth)


def walls(rng: np.random.Generator) -> Known:
    """A diffusion between two walls with a reward, whose clock runs at a speed that depends on time.

    A parabola meets the slopes that the reward sets at the walls, and a cosine fades beside it.
    """
    horizon, length, volatility = log_uniform(rng, 0.2, 3), uniform(rng, 0.5, 3), uniform(rng, 0.2, 1)
    pace, reward, line = random_shape(rng, horizon), uniform(rng, 0, 2), pk.Box(0, length)
    problem = pk.Problem(
        pk.JumpDiffusion(1, 0.0, lambda t, x: volatility * pace.tensor(t)[:, None] ** 0.5),
        horizon,
        lambda x: 1 + tf.cos(np.pi * x[:, 0] / length) + reward * (x[:, 0] - length / 2) ** 2 / length,
        line,
        reflection=pk.Reflection(line, reward),
    )
    x, variance = np.linspace(0, length, POINTS), volatility**2 * pace.integral(horizon)
    wave = np.cos(np.pi * x / length) * np.exp(-((np.pi / length) ** 2) * variance / 2)
    text = f"T={horizon}, [0, {length}], σ={volatility} at the pace ({pace.text}), reward {reward}"
    return Known(text, problem, 1 + wave + reward * ((x - length / 2) ** 2 + variance) / length)


def perpetual(rng: np.random.Generator) -> Known:
    """Dividends until ruin, or injections that prevent it, from the two roots of Lundberg's equation."""
    premium, discount, top = uniform(rng, 1.05, 2), log_uniform(rng, 0.05, 0.5), uniform(rng, 1, 6)
    claims = pk.Jumps(1.0, tfp.distributions.Exponential(1.0), lambda t, x, z: -z)
    roots, x = np.sort(np.roots([premium, premium - 1 - discount, -discount])), np.linspace(0, top, POINTS)
    if rng.random() < 0.5:
        text, box, domain = "injections", pk.Box(0, np.inf), None
        truth = -(1 + roots[0]) / roots[0] * np.exp(roots[0] * x)
    else:
        text, box, domain = "dividends", pk.Box(-np.inf, top), pk.Box(0, np.inf)
        weights = (1 + roots) * [-1, 1]
        truth = np.exp(roots * x[:, None]) @ weights / (roots * np.exp(roots * top) @ weights)
    problem = pk.Problem(
        pk.JumpDiffusion(1, premium, jumps=[claims]),
        np.inf,
        region=pk.Box(0, top),
        domain=domain,
        boundary=0.0,
        discount=discount,
        reflection=pk.Reflection(box, reward=1.0),
    )
    return Known(f"{text}, premium {premium}, discount {discount}, capital up to {top}", problem, truth)

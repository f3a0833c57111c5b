"""Random claim laws, each as a TensorFlow Probability law and as formulas for the reference."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import tensorflow_probability as tfp
from scipy import special, stats

from experiments.survey.shapes import log_uniform, pick, uniform

tfd = tfp.distributions


class Claims(NamedTuple):
    text: str
    law: Any
    survival: Callable[[np.ndarray], np.ndarray]
    mean: float


def gamma(rng: np.random.Generator) -> Claims:
    shape, rate = log_uniform(rng, 0.05, 5), log_uniform(rng, 0.1, 2)
    law = tfd.Gamma(shape, rate)
    return Claims(f"Gamma({shape}, {rate})", law, lambda z: special.gammaincc(shape, rate * z), shape / rate)


def lognormal(rng: np.random.Generator) -> Claims:
    centre, spread = uniform(rng, -1, 2), uniform(rng, 0.3, 2.3)
    return Claims(
        f"LogNormal({centre}, {spread})",
        tfd.LogNormal(centre, spread),
        lambda z: special.ndtr((centre - np.log(z)) / spread),
        np.exp(centre + spread**2 / 2),
    )


def pareto(rng: np.random.Generator) -> Claims:
    index, least = log_uniform(rng, 1.05, 4), uniform(rng, 0.5, 3)
    return Claims(
        f"Pareto({index}, {least})",
        tfd.Pareto(index, least),
        lambda z: np.minimum(least / z, 1) ** index,
        index * least / (index - 1),
    )


def weibull(rng: np.random.Generator) -> Claims:
    shape, scale = log_uniform(rng, 0.3, 2), uniform(rng, 0.5, 4)
    return Claims(
        f"Weibull({shape}, {scale})",
        tfd.Weibull(shape, scale),
        lambda z: np.exp(-((z / scale) ** shape)),
        scale * special.gamma(1 + 1 / shape),
    )


def whole(rng: np.random.Generator) -> Claims:
    if rng.random() < 0.5:
        mean = log_uniform(rng, 1, 300)
        return Claims(f"Poisson({mean})", tfd.Poisson(mean), lambda z: special.pdtrc(np.floor(z), mean), mean)
    count, chance = float(rng.integers(1, 6)), uniform(rng, 0.3, 0.95)
    return Claims(
        f"NegativeBinomial({count}, probs={chance})",
        tfd.NegativeBinomial(count, probs=chance),
        stats.nbinom(count, 1 - chance).sf,
        count * chance / (1 - chance),
    )


def spliced(rng: np.random.Generator) -> Claims:
    body, share = pick(rng, [gamma, weibull])(rng), log_uniform(rng, 0.005, 0.1)
    start, scale, shape = uniform(rng, 10, 60), uniform(rng, 2, 10), uniform(rng, 0.05, 0.7)

    def survival(z: np.ndarray) -> np.ndarray:
        tail = (1 + shape * np.maximum(z - start, 0) / scale) ** (-1 / shape)
        return (1 - share) * body.survival(z) + share * tail

    return Claims(
        f"{body.text} with a share {share} of GeneralizedPareto({start}, {scale}, {shape})",
        tfd.Mixture(tfd.Categorical(probs=[1 - share, share]), [body.law, tfd.GeneralizedPareto(start, scale, shape)]),
        survival,
        (1 - share) * body.mean + share * (start + scale / (1 - shape)),
    )


def random_claims(rng: np.random.Generator) -> Claims:
    return pick(rng, [gamma, lognormal, pareto, weibull, whole, spliced])(rng)

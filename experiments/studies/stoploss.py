"""Section 4.1: a stop-loss contract on claims whose intensity is a diffusion. The state is (l, λ)."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from experiments.studies import linear
from experiments.studies.data import Data
from experiments.studies.figures import Figure
from experiments.studies.heat_maps import HeatMap
from experiments.studies.results import Results
from experiments.studies.study import Study, check_bounds, parameter

PUBLISHED = linear.Published(0.0018, training_seconds=322, seconds_a_point=4.3, paths=10**6, break_even="about 100")


@dataclass(frozen=True)
class Parameters:
    mean_reversion: float = parameter(0.5, r"k \text{ in } b(\lambda) = k(m - \lambda)", least=0)
    mean_intensity: float = parameter(100.0, "m", above=0)
    intensity_volatility: float = parameter(0.2, r"\sigma(\lambda) / \lambda", least=0)
    claim_shape: float = parameter(1.0, r"\alpha", above=0)
    claim_rate: float = parameter(1.0, r"\beta", above=0)
    retention: float = parameter(90.0, "K", least=0)
    horizon: float = parameter(1.0, "T", above=0)
    loss_range: tuple[float, float] = parameter((0.0, 30.0), r"l \text{ in } A", least=0)
    intensity_range: tuple[float, float] = parameter((90.0, 130.0), r"\lambda \text{ in } A", above=0)

    def __post_init__(self) -> None:
        check_bounds(self, "loss_range", "intensity_range")


def problem(model: Parameters) -> Any:
    import tensorflow as tf
    import tensorflow_probability as tfp

    import pide_keras as pk

    def on_intensity(column: tf.Tensor) -> tf.Tensor:
        return tf.stack([tf.zeros_like(column), column], axis=1)

    claims = pk.Jumps(
        intensity=lambda t, x: x[:, 1],
        size=tfp.distributions.Gamma(model.claim_shape, model.claim_rate),
        effect=lambda t, x, z: z * [1.0, 0.0],
    )
    process = pk.JumpDiffusion(
        dim=2,
        drift=lambda t, x: on_intensity(model.mean_reversion * (model.mean_intensity - x[:, 1])),
        volatility=lambda t, x: on_intensity(model.intensity_volatility * x[:, 1]),
        jumps=[claims],
    )
    region = pk.Box(*zip(model.loss_range, model.intensity_range, strict=True))
    return pk.Problem(process, model.horizon, lambda x: tf.nn.relu(x[:, 0] - model.retention), region)


def points(model: Parameters) -> np.ndarray:
    """1,000 uniform points: 50 losses at each of 20 stratified intensities, since those share their paths."""
    rng = np.random.default_rng(0)
    unit = np.stack([rng.random(1_000), np.repeat((np.arange(20) + rng.random(20)) / 20, 50)], axis=1)
    low, high = np.transpose([model.loss_range, model.intensity_range])
    return low + unit * (high - low)


def sections(model: Parameters) -> list[linear.Section]:
    (loss, top_loss), (intensity, top_intensity) = model.loss_range, model.intensity_range
    return [
        linear.Section(f"l = {loss:g}", "intensity λ", (loss, intensity), (loss, top_intensity)),
        linear.Section(f"λ = {intensity:g}", "accumulated loss l", (loss, intensity), (top_loss, intensity)),
    ]


def reference(model: Parameters, scheme: Data) -> Data:
    from experiments.references.stoploss import price

    truth = partial(price, model)
    return linear.reference(problem(model), truth, points(model), sections(model), PUBLISHED.paths, scheme)


def figures(results: Results) -> list[Figure | HeatMap]:
    first = results.runs[0]
    prices = HeatMap(
        "price_map",
        f"The stop-loss price on the whole region\n{results.describe([first])}",
        ("accumulated loss l", "intensity λ", "u(0, l, λ)"),
        points(results.model),
        np.array(first["observed"]["values"]),
        np.array(results.reference["truth"]),
    )
    return [linear.figure(results, 1, "stop-loss price", "u(0, l, λ)", sections(results.model)), prices]


STUDY = Study(
    name="stoploss",
    title="a stop-loss contract",
    table=1,
    parameters=Parameters,
    problem=problem,
    observe=lambda model, solution: linear.observe(solution, points(model), sections(model)),
    reference=reference,
    reference_keys=linear.REFERENCE_KEYS,
    errors=linear.errors,
    figures=figures,
    comparison=lambda results: linear.comparison(results, PUBLISHED),
    claims=PUBLISHED.claims,
    truth=lambda model, reference: (points(model), np.array(reference["truth"])),
    protocol=((None, None, 3),),
    seconds={"reference": 25, "paper": 30, "fast": 2},
)

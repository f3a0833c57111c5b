"""Section 4.2: the probability that the earthquake, storm or flood line is ruined before the horizon."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from experiments.studies import linear
from experiments.studies.data import Data
from experiments.studies.study import Study, check_bounds, parameter

PUBLISHED = linear.Published(
    0.0016, training_seconds=740, seconds_a_point=20, paths=2 * 10**6, break_even="37 (740 / 20)"
)
TRUTH_PATHS = 4 * 10**7
LINES = ("earthquake", "storm", "flood")


@dataclass(frozen=True)
class Parameters:
    """The fourth clock strikes the storm and flood lines together, with the fourth and fifth claim laws."""

    volatility: tuple[float, ...] = parameter((0.1, 0.1, 0.1), r"\sigma", least=0)
    premium: tuple[float, ...] = parameter((6.0, 6.0, 6.0), "b")
    intensity: tuple[float, ...] = parameter((2.0, 2.0, 10.0, 1.0), r"\lambda", least=0)
    claim_shape: tuple[float, ...] = parameter((3.0, 2.0, 0.5, 2.0, 1.0), r"\alpha", above=0)
    claim_rate: tuple[float, ...] = parameter((1.0, 1.0, 1.0, 1.0, 1.0), r"\beta", above=0)
    horizon: float = parameter(1.0, "T", above=0)
    capital_range: tuple[float, float] = parameter((0.1, 5.0), r"x \text{ in } A", above=0)

    def __post_init__(self) -> None:
        check_bounds(self, "capital_range")


def problem(model: Parameters) -> Any:
    import tensorflow as tf
    import tensorflow_probability as tfp

    import pide_keras as pk

    gamma = tfp.distributions.Gamma
    separate = pk.Jumps(
        intensity=model.intensity[:3],
        size=gamma(model.claim_shape[:3], model.claim_rate[:3]),
        effect=lambda t, x, z: -z,
        per_coordinate=True,
    )
    catastrophe = pk.Jumps(
        intensity=model.intensity[3],
        size=gamma(model.claim_shape[3:], model.claim_rate[3:]),
        effect=lambda t, x, z: -tf.pad(z, [[0, 0], [1, 0]]),
    )
    return pk.Problem(
        pk.JumpDiffusion(3, model.premium, model.volatility, [separate, catastrophe]),
        model.horizon,
        terminal=lambda x: tf.zeros_like(x[:, 0]),
        region=pk.Box(*([side] * 3 for side in model.capital_range)),
        domain=pk.Box([0.0] * 3, [np.inf] * 3),
        boundary=1.0,
    )


def points(model: Parameters) -> np.ndarray:
    return np.random.default_rng(0).uniform(*model.capital_range, (1_000, 3))


def sections(model: Parameters) -> list[linear.Section]:
    others = float(np.clip(3.0, *model.capital_range))
    return [
        linear.Section(
            f"{line} line; the others at {others:g}",
            f"{line} capital",
            *(tuple(side if each == line else others for each in LINES) for side in model.capital_range),
        )
        for line in LINES
    ]


def reference(model: Parameters, scheme: Data) -> Data:
    from experiments.references.ruin import probability

    def truth(x: np.ndarray) -> np.ndarray:
        return probability(model, x, TRUTH_PATHS)[0]

    return linear.reference(problem(model), truth, points(model), sections(model), PUBLISHED.paths, scheme)


STUDY = Study(
    name="ruin",
    title="ruin in three business lines",
    table=2,
    parameters=Parameters,
    problem=problem,
    observe=lambda model, solution: linear.observe(solution, points(model), sections(model)),
    reference=reference,
    reference_keys=linear.REFERENCE_KEYS,
    errors=linear.errors,
    figures=lambda results: [linear.figure(results, 2, "ruin probability", "u(0, x)", sections(results.model))],
    comparison=lambda results: linear.comparison(results, PUBLISHED),
    claims=PUBLISHED.claims,
    truth=lambda model, reference: (points(model), np.array(reference["truth"])),
    protocol=((None, None, 3),),
    seconds={"reference": 60, "paper": 150, "fast": 7},
    without_departures={
        "relative error": "With `activate_first=False` the error was 0.00128 to 0.00167 (3 runs), so not every run met "
        "the published one. With `normalise_output=False` it was 0.0076 (1 run)."
    },
)

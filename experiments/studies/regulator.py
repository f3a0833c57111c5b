"""Section 6.1: the stochastic linear regulator with compensated Gamma jumps."""

from dataclasses import dataclass, fields
from functools import partial
from typing import Any

import numpy as np

from experiments.references import regulator as closed_form
from experiments.studies import control
from experiments.studies.data import Data
from experiments.studies.figures import Curve, Figure, by_columns, over_runs, section_panels
from experiments.studies.results import Results, relative_error
from experiments.studies.study import Row, Study, check_bounds, parameter

PUBLISHED_SECONDS = "7,500"

PerCoordinate = float | tuple[float, ...]


@dataclass(frozen=True)
class Parameters:
    horizon: float = parameter(1.0, "T", above=0)
    dim: int = parameter(4, "d", least=1)
    volatility: PerCoordinate = parameter(0.1, r"\sigma", least=0)
    control_cost: PerCoordinate = parameter(1.0, r"\theta", above=0)
    terminal_cost: PerCoordinate = parameter(0.5, r"\rho", least=0)
    intensity: PerCoordinate = parameter(10.0, r"\lambda", least=0)
    jump_shape: PerCoordinate = parameter(0.4, r"\alpha", above=0)
    jump_rate: PerCoordinate = parameter(4.0, r"\beta", above=0)
    half_width: float = parameter(2.0, r"a \text{ in } A = [-a, a]^d", above=0)

    def __post_init__(self) -> None:
        check_bounds(self)
        for each in fields(self):
            if np.size(getattr(self, each.name)) not in (1, self.dim):
                raise ValueError(f"{each.name} takes one number, or one for each of the {self.dim} coordinates.")


def problem(model: Parameters) -> Any:
    import tensorflow as tf
    import tensorflow_probability as tfp

    import pide_keras as pk

    costs = model.control_cost, model.terminal_cost, model.jump_shape, model.jump_rate
    theta, rho, shape, rate = (np.asarray(value, np.float32) for value in costs)
    jumps = pk.Jumps(model.intensity, tfp.distributions.Gamma(shape, rate), per_coordinate=True)
    compensator = np.multiply(model.intensity, model.jump_shape) / model.jump_rate
    return pk.Problem(
        pk.JumpDiffusion(model.dim, -compensator, model.volatility, [jumps]),
        model.horizon,
        terminal=lambda x: tf.reduce_sum(rho * x**2, axis=1),
        region=pk.Box([-model.half_width] * model.dim, [model.half_width] * model.dim),
        nonlinearity=lambda t, x, u, grad: tf.reduce_sum(x**2 - grad**2 / (4 * theta), axis=1),
    )


def section(model: Parameters) -> np.ndarray:
    x = np.full((81, model.dim), model.half_width / 2)
    x[:, 0] = np.linspace(-model.half_width, model.half_width, len(x))
    return x


def points(model: Parameters) -> np.ndarray:
    return np.random.default_rng(0).uniform(-model.half_width, model.half_width, (10_000, model.dim))


def observe(model: Parameters, solution: Any) -> Data:
    x = points(model)
    value, scheme = partial(closed_form.value, model), partial(closed_form.scheme_values, model)
    return control.errors_over_time(solution, x, value, scheme, relative_error) | {"section": solution(section(model))}


def figures(results: Results) -> list[Figure]:
    x, runs = section(results.model), results.main_runs
    network = over_runs("network", x[:, 0], [run["observed"]["section"] for run in runs])
    truth = Curve("closed form", x[:, 0], closed_form.value(results.model, 0.0, x), "truth")
    panels = section_panels(f"other coordinates at {results.model.half_width / 2:g}", "x₁", "u(0, x)", network, truth)
    return [
        by_columns("figure3", f"Figure 3: regulator's value\n{results.describe(runs)}", [panels]),
        control.error_figure(results, 4, "regulator's error over time", "relative L1 error"),
    ]


def comparison(results: Results) -> list[Row]:
    return [
        *control.error_rows(results, "relative"),
        control.rule_row(results),
        control.rule_row(results, endpoint_factor=2),
        control.time_row(results, PUBLISHED_SECONDS),
        *control.diagnostic_rows(results, guarded=False),
    ]


STUDY = Study(
    name="regulator",
    title="the stochastic regulator",
    table=3,
    parameters=Parameters,
    problem=problem,
    observe=observe,
    reference=control.no_reference,
    errors=control.errors,
    figures=figures,
    comparison=comparison,
    claims=control.claims(PUBLISHED_SECONDS, 10, 20),
    truth=lambda model, _: (points(model), closed_form.value(model, 0.0, points(model))),
    protocol=(("midpoint", 10, 10), ("endpoint", 10, 10), ("endpoint", 20, 10)),
    seconds={"reference": 0, "paper": 55, "fast": 0.3},
    without_departures={
        "midpoint N=10 beats endpoint N=20": "With independent draws of ξ, β₂ = 0.999, `margin=0.1` and `trim=0`, the "
        "midpoint rule's error at t=0 was 0.0127 (1 run). It would then lose to the endpoint rule at N=20."
    },
)

"""Section 6.2.1: an insurance portfolio under transaction costs. The state is (position q, equity e)."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from experiments.references import portfolio as closed_form
from experiments.studies import control
from experiments.studies.data import Data
from experiments.studies.figures import Curve, Figure, by_columns, over_runs, section_panels
from experiments.studies.linear import Section
from experiments.studies.results import Results, absolute_error
from experiments.studies.study import Row, Study, check_bounds, parameter

PUBLISHED_SECONDS = "4,400"


@dataclass(frozen=True)
class Market:
    """What the constrained study shares. The true u_e is at least one; f sees at least `slope_floor`."""

    volatility: float = parameter(0.1, r"\sigma", least=0)
    liquidation_cost: float = parameter(0.1, r"\gamma", least=0)
    transaction_cost: float = parameter(0.1, r"\kappa", above=0)
    premium: float = parameter(0.8, r"\bar\mu")
    intensity: float = parameter(5.0, r"\lambda", least=0)
    claim_shape: float = parameter(0.4, r"\alpha", above=0)
    claim_rate: float = parameter(4.0, r"\beta", above=0)
    horizon: float = parameter(1.0, "T", above=0)
    equity_high: float = parameter(6.0, r"\max e \text{ in } A", above=0)
    slope_floor: float = parameter(0.5, r"\text{guard on } u_e", least=0)

    def __post_init__(self) -> None:
        check_bounds(self)


@dataclass(frozen=True)
class Parameters(Market):
    position_high: float = parameter(7.0, r"\max q \text{ in } A", above=0)
    extra_equity: float = parameter(1.0, r"\text{training beyond } \max e", least=0)


def market_problem(model: Market, **sets: Any) -> Any:
    import tensorflow as tf
    import tensorflow_probability as tfp

    import pide_keras as pk

    claims = pk.Jumps(
        intensity=model.intensity,
        size=tfp.distributions.Gamma(model.claim_shape, model.claim_rate),
        effect=lambda t, x, z: x[:, :1] * z * [0.0, -1.0],
    )
    process = pk.JumpDiffusion(
        dim=2,
        drift=lambda t, x: x[:, :1] * [0.0, model.premium],
        volatility=lambda t, x: x[:, :1] * [0.0, model.volatility],
        jumps=[claims],
    )

    def guard(t: tf.Tensor, x: tf.Tensor, u: tf.Tensor, grad: tf.Tensor) -> tf.Tensor:
        return tf.maximum(grad, [-np.inf, model.slope_floor])

    return pk.Problem(
        process,
        model.horizon,
        terminal=lambda x: x[:, 1] - model.liquidation_cost * x[:, 0] ** 2,
        nonlinearity=lambda t, x, u, grad: grad[:, 0] ** 2 / (4 * model.transaction_cost * grad[:, 1]),
        guard=guard if model.slope_floor else None,
        **sets,
    )


def problem(model: Parameters) -> Any:
    import pide_keras as pk

    region = pk.Box([-model.position_high, 0.0], [model.position_high, model.equity_high + model.extra_equity])
    return market_problem(model, region=region)


def sections(model: Parameters) -> list[Section]:
    q, e = model.position_high, model.equity_high
    return [
        Section(f"e = {e / 2:g}", "position q", (-q, e / 2), (q, e / 2)),
        Section(f"q = {-4 * q / 7:g}", "equity e", (-4 * q / 7, 0.0), (-4 * q / 7, e)),
    ]


def points(model: Parameters) -> np.ndarray:
    corners = [-model.position_high, 0.0], [model.position_high, model.equity_high]
    return np.random.default_rng(0).uniform(*corners, (10_000, 2))


def observe(model: Parameters, solution: Any) -> Data:
    x = points(model)
    value, scheme = partial(closed_form.value, model), partial(closed_form.scheme_values, model)
    lines = [solution(section.points) for section in sections(model)]
    return control.errors_over_time(solution, x, value, scheme, absolute_error) | {"sections": lines}


def figures(results: Results) -> list[Figure]:
    runs, columns = results.main_runs, []
    for index, section in enumerate(sections(results.model)):
        network = over_runs("network", section.positions, [run["observed"]["sections"][index] for run in runs])
        truth = Curve("closed form", section.positions, closed_form.value(results.model, 0.0, section.points), "truth")
        columns.append(section_panels(section.title, section.xlabel, "u(0, q, e)", network, truth))
    return [
        by_columns("figure5", f"Figure 5: unconstrained portfolio's value\n{results.describe(runs)}", columns),
        control.error_figure(results, 6, "unconstrained portfolio's error over time", "absolute L1 error"),
    ]


def comparison(results: Results) -> list[Row]:
    return [
        *control.error_rows(results, "absolute"),
        control.rule_row(results),
        control.time_row(results, PUBLISHED_SECONDS),
        *control.diagnostic_rows(results, guarded=True),
    ]


STUDY = Study(
    name="portfolio",
    title="an insurance portfolio without constraints",
    table=4,
    parameters=Parameters,
    problem=problem,
    observe=observe,
    reference=control.no_reference,
    errors=control.errors,
    figures=figures,
    comparison=comparison,
    claims=control.claims(PUBLISHED_SECONDS, 10),
    truth=lambda model, _: (points(model), closed_form.value(model, 0.0, points(model))),
    protocol=(("midpoint", 10, 10), ("endpoint", 10, 10)),
    seconds={"reference": 0, "paper": 50, "fast": 0.3},
)

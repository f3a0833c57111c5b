"""Section 6.2.2: the portfolio, liquidated at a penalty when the equity falls to δ|q|."""

from collections.abc import Callable
from dataclasses import dataclass, fields
from functools import partial
from typing import Any

import numpy as np

from experiments.references import portfolio as unconstrained
from experiments.references import strategy
from experiments.studies import control, portfolio
from experiments.studies.data import Data
from experiments.studies.figures import Curve, Figure, by_columns, over_runs, section_panels
from experiments.studies.heat_maps import HeatMap
from experiments.studies.linear import Section
from experiments.studies.portfolio import Market, market_problem
from experiments.studies.quiet import without_extrapolation_warnings
from experiments.studies.results import Results, absolute_error, count_runs, errors_of, spread
from experiments.studies.study import Companion, Row, Study, parameter

CLAIMS = (
    "concave in e (largest rise in slope between eighths of the section, below 0.01)",
    "clearly lower near the boundary (by more than 0.05)",
    "rate negative near the boundary",
)
#: The errors are measured at so many points. Those of the sections follow them.
_SCATTERED = 1_000
_STRATEGY_PATHS = 8_000
_LAYER = 1 / 120  # of the largest equity; nearer to the boundary, u falls to its boundary value in a thin layer


@dataclass(frozen=True)
class Parameters(Market):
    solvency: float = parameter(1.0, r"\delta", above=0)
    penalty: float = parameter(0.5, r"k(t, q, 0) / (T - t)", least=0)
    largest_equity: float = parameter(1e6, r"\bar e", above=0)
    largest_position: float = parameter(1e6, r"\bar q", above=0)

    def __post_init__(self) -> None:
        super().__post_init__()
        if min(self.largest_equity, self.solvency * self.largest_position) < 10 * self.equity_high:
            raise ValueError("largest_equity and solvency × largest_position must be at least 10 × equity_high.")


def problem(model: Parameters) -> Any:
    import pide_keras as pk

    delta, top = model.solvency, model.equity_high
    wedge = pk.HalfSpaces([[delta, -1.0], [-delta, -1.0]], [0.0, 0.0])
    # Within the wedge, the bound on the equity implies a large enough bound on the position.
    widest = model.largest_position if delta * model.largest_position < model.largest_equity else np.inf
    return market_problem(
        model,
        region=wedge & pk.Box([-np.inf, -np.inf], [np.inf, top]),
        domain=wedge & pk.Box([-widest, -np.inf], [widest, model.largest_equity]),
        boundary=lambda t, x: unconstrained.value(model, t, x) - strategy.penalty(model, t, x[:, 1]),
    )


def sections(model: Parameters) -> list[Section]:
    """The paper's, at e = 4 and at q = 2, up to the boundary layer."""
    delta, top, gap = model.solvency, model.equity_high, _LAYER * model.equity_high
    e, q = 2 * top / 3, top / (3 * delta)
    return [
        Section(f"e = {e:g}", "position q", ((gap - e) / delta, e), ((e - gap) / delta, e)),
        Section(f"q = {q:g}", "equity e", (q, delta * q + gap), (q, top)),
    ]


def points(model: Parameters) -> np.ndarray:
    """1,000 uniform points of the region outside the boundary layer, then those of the sections."""
    rng, gap = np.random.default_rng(0), _LAYER * model.equity_high
    height = (model.equity_high - gap) * np.sqrt(rng.random(_SCATTERED))
    scattered = np.stack([height * rng.uniform(-1, 1, _SCATTERED) / model.solvency, height + gap], axis=1)
    return np.concatenate([scattered, *(section.points for section in sections(model))])


def starts(model: Parameters) -> np.ndarray:
    return np.array([[2.0, 2.25], [2.0, 4.0], [-3.75, 4.0]]) * model.equity_high / 6 / [model.solvency, 1]


def learned_rate(model: Parameters, solution: Any, t: float, x: np.ndarray) -> np.ndarray:
    """u_q / (2 κ u_e), with the floor on u_e that f had in training."""
    with without_extrapolation_warnings():  # a strategy must act wherever the path is
        gradient = solution.gradient(x, t)
    return gradient[:, 0] / (2 * model.transaction_cost * np.maximum(gradient[:, 1], max(model.slope_floor, 1e-6)))


def observe(model: Parameters, solution: Any) -> Data:
    x = points(model)
    return {"value": solution(x), "rate": learned_rate(model, solution, 0.0, x)}


def follow_strategy(model: Parameters, solution: Any) -> Data:
    rate = partial(learned_rate, model, solution)
    return {"strategy": strategy.simulate(model, rate, starts(model), _STRATEGY_PATHS)}


def reference(model: Parameters, _: Data) -> Data:
    from experiments.references.constrained import value_and_rate

    value, rate = value_and_rate(model, np.concatenate([points(model), starts(model)]))
    careless = strategy.simulate(
        model, lambda t, x: unconstrained.rate(model, t, x[:, 0]), starts(model), _STRATEGY_PATHS
    )
    return {"value": value[:-3], "rate": rate[:-3], "optimum_at_starts": value[-3:], "strategy": careless}


def unconstrained_network(model: Parameters, solve: Callable[[Any], Any]) -> Data:
    """Figures 7 and 8 compare with the network of the portfolio study, in the same market."""
    market = {each.name: getattr(model, each.name) for each in fields(Market)}
    widest = max(portfolio.Parameters.position_high, model.equity_high / model.solvency)
    solution = solve(portfolio.problem(portfolio.Parameters(**market, position_high=widest)))
    return observe(model, solution)


def errors(_: Parameters, observed: Data, reference: Data) -> dict[str, float]:
    return {
        name: absolute_error(observed[name][:_SCATTERED], reference[name][:_SCATTERED]) for name in ("value", "rate")
    }


def _on_sections(data: Data, name: str) -> np.ndarray:
    return np.reshape(data[name][_SCATTERED:], (2, -1))


def ripple(data: Data) -> float:
    """The largest rise of the rate along the section in q, where the best rate falls almost everywhere."""
    rate = _on_sections(data, "rate")[0]
    return float(np.max(rate - np.minimum.accumulate(rate)))


def _section_figure(results: Results, number: int, name: str, ylabel: str) -> Figure:
    model, runs, columns = results.model, results.main_runs, []
    for index, section in enumerate(sections(model)):
        x, positions = section.points, section.positions
        free = unconstrained.value(model, 0.0, x) if name == "value" else unconstrained.rate(model, 0.0, x[:, 0])
        curves = [
            over_runs("network, constrained", positions, [_on_sections(run["observed"], name)[index] for run in runs]),
            Curve("true value", positions, _on_sections(results.reference, name)[index], "truth"),
            Curve("true value, unconstrained", positions, free, "dotted"),
        ]
        if "unconstrained" in results.reference:  # results of earlier releases have none
            values = _on_sections(results.reference["unconstrained"], name)[index]
            curves.insert(2, Curve("network, unconstrained (1 run)", positions, values, "dashed"))
        columns.append(section_panels(section.title, section.xlabel, ylabel, *curves))
    title = f"Figure {number}: {name} with and without the constraint\n{results.describe(runs)}"
    return by_columns(f"figure{number}", title, columns)


def figures(results: Results) -> list[Figure | HeatMap]:
    first, rate = results.main_runs[0], "trading rate θ(0, q, e)"
    strategy_map = HeatMap(
        "strategy_map",
        f"The strategy under the constraint\n{results.describe([first])}",
        ("position q", "equity e", rate),
        points(results.model),
        np.array(first["observed"]["rate"]),
        np.array(results.reference["rate"]),
    )
    return [_section_figure(results, 7, "value", "u(0, q, e)"), _section_figure(results, 8, "rate", rate), strategy_map]


def _shown(claim: str) -> str:
    return f"the networks show it: {claim.partition(' (')[0]}"


def _claims(results: Results) -> list[Row]:
    """Three rows for each claim on the section in e: whether it is true, whether the runs show it, and its size."""
    x = sections(results.model)[1].points
    free = unconstrained.value(results.model, 0.0, x[:1])[0]

    def rise_in_slope(data: Data) -> float:
        return np.diff(np.diff(_on_sections(data, "value")[1, ::10]) / np.diff(x[::10, 1])).max()

    measures = (
        ("largest rise in slope", rise_in_slope, 0.01),
        ("u minus the unconstrained u there", lambda data: _on_sections(data, "value")[1, 0] - free, -0.05),
        ("the rate there", lambda data: _on_sections(data, "rate")[1, 0], 0.0),
    )
    rows = []
    for claim, (quantity, measure, limit) in zip(CLAIMS, measures, strict=True):
        values, truth = np.array([measure(run["observed"]) for run in results.main_runs]), measure(results.reference)
        holds, is_true = values < limit, bool(truth < limit)
        rows += [
            Row(f"finding: {claim}", "yes", "-", str(is_true).lower(), is_true, from_networks=False),
            Row(_shown(claim), "yes", f"in {holds.sum()} of {count_runs(len(holds))}", "", bool(holds.all())),
            Row(
                f"size: {quantity}",
                "",
                spread(values, ".3f"),
                f"{truth:.3f}, so {np.abs(values - truth).mean():.3f} off",
            ),
        ]
    return rows


def _strategy_rows(results: Results) -> list[Row]:
    """What the strategies achieve along simulated paths. All runs follow the same random numbers."""

    def outcome(strategies: list[Data], name: str, index: int) -> str:
        standard_error = max(each[f"{name}_error"][index] for each in strategies)
        return f"{spread([each[name][index] for each in strategies], '.3f')} ± {standard_error:.3f}"

    learned = [run["observed"]["strategy"] for run in results.main_runs]
    careless = [results.reference["strategy"]]
    rows = []
    for index, (q, e) in enumerate(starts(results.model)):
        for name, text in (("value", "realised value"), ("liquidation", "liquidation probability")):
            both = f"{outcome(learned, name, index)}, {outcome(careless, name, index)}"
            best = f"optimum {results.reference['optimum_at_starts'][index]:.3f}" if name == "value" else ""
            rows.append(Row(f"{text} from ({q:g}, {e:g}): learned, unconstrained strategy", "", both, best))
    return rows


def comparison(results: Results) -> list[Row]:
    runs = results.main_runs
    return [
        *(
            Row(f"absolute error in the {name}", "no reference", "-", spread(errors_of(runs, name), ".4f"))
            for name in ("value", "rate")
        ),
        Row(
            "largest rise of the rate along q",
            "",
            spread([ripple(run["observed"]) for run in runs], ".2f"),
            f"{ripple(results.reference):.2f}",
        ),
        *_claims(results),
        *_strategy_rows(results),
        control.time_row(results, ""),
        *control.diagnostic_rows(results, guarded=True),
    ]


STUDY = Study(
    name="constrained",
    title="an insurance portfolio with a capital constraint",
    table=4,
    parameters=Parameters,
    problem=problem,
    observe=observe,
    reference=reference,
    errors=errors,
    figures=figures,
    comparison=comparison,
    claims=tuple((text, "yes") for claim in CLAIMS for text in (f"finding: {claim}", _shown(claim))),
    reference_keys=("value", "rate", "strategy", "optimum_at_starts"),
    truth=lambda model, reference: (points(model)[:_SCATTERED], np.array(reference["value"][:_SCATTERED])),
    protocol=(("midpoint", 10, 3),),
    seconds={"reference": 15, "paper": 120, "fast": 3.5},
    examine=follow_strategy,
    companion=Companion("unconstrained", unconstrained_network),
    revisions={"paper": 1},
)

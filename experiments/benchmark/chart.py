"""Error against time, for both recipes and for Monte Carlo at one point after another."""

import numpy as np

from experiments.benchmark import parts
from experiments.benchmark.ledger import Ledger
from experiments.benchmark.studies import fast
from experiments.studies.catalogue import find
from experiments.studies.figures import Curve, Figure, Panel
from experiments.studies.results import relative_error


def _monte_carlo(ledger: Ledger, name: str) -> list[Curve]:
    """Through the study's measured time and standard error, along the square-root law."""
    results = ledger.stored(name, "fast") or ledger.stored(name, "paper")
    if find(name).semilinear or results is None:
        return []
    values, errors = np.array(results.reference["monte_carlo_sections"])
    error = relative_error(values + np.sqrt(2 / np.pi) * errors, values)
    seconds, scale = results.reference["monte_carlo_seconds_a_point"], np.array([0.01, 1, 10])
    return [
        Curve("Monte Carlo at 1,000 points, by the √ law", 1_000 * seconds * scale, error / np.sqrt(scale), "dashed")
    ]


def _panel(ledger: Ledger, name: str) -> Panel:
    entries = [fast(ledger, name), *(fast(ledger, name, effort=level) for level in parts.EFFORTS[name])]
    pairs = sorted((entry["seconds"], parts.main_error(entry)) for entry in entries if entry and "errors" in entry)
    seconds, errors = np.reshape(pairs, (-1, 2)).T
    curves = [Curve("fast recipe at several efforts, seed 0", seconds, errors, "runs0")] if pairs else []
    if name == "stoploss" and (slow := parts.paper_stoploss(ledger)):
        curves.append(Curve("paper recipe, seed 0", [slow["seconds"]], [parts.main_error(slow)], "runs1"))
    return Panel(name, "seconds", "relative error", curves + _monte_carlo(ledger, name), "xy")


def figure(ledger: Ledger) -> Figure | None:
    measured = [name for name, levels in parts.EFFORTS.items() if fast(ledger, name, effort=levels[0])]
    panels = [_panel(ledger, name) for name in measured]
    return Figure("error_against_time", "Error at t=0 against time", [panels], 3) if panels else None

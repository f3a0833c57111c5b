"""The table and the chart that set this library beside finite differences and Monte Carlo."""

from importlib.util import find_spec

from experiments.benchmark.ledger import Ledger
from experiments.studies import tables
from experiments.studies.data import Data
from experiments.studies.figures import Curve, Figure, Panel

OURS, GRID, PATHS = "fast recipe, at three tolerances", "QuantLib, finite differences", "plain Monte Carlo"
#: Monte Carlo's paths for each point. It is measured up to 100 points; beyond, its time is in proportion.
MONTE_CARLO_PATHS = {1: (10**4, 10**5, 10**7), 100: (10**3, 10**4, 10**5)}
MOST_POINTS = 10_000


def _entries(ledger: Ledger, points: int) -> dict[str, dict[str, Data]]:
    """One finite-difference grid holds all spots, and so does one network."""
    measured, can_measure = min(points, max(MONTE_CARLO_PATHS)), find_spec("QuantLib") or not ledger.measuring
    found = {
        OURS: {f"tolerance {e:g}": ledger.get("outside", name="Bates call", tolerance=e) for e in (1e-2, 3e-3, 1e-3)},
        GRID: {f"{25 * n} × {8 * n} nodes": ledger.get("quantlib", refinement=n) for n in (1, 2, 4) if can_measure},
        PATHS: {
            f"{n:,} paths": ledger.get("monte_carlo", points=measured, paths=n) for n in MONTE_CARLO_PATHS[measured]
        },
    }
    scales = {OURS: 1, GRID: 1, PATHS: points / measured}
    return {
        method: {text: entry | {"seconds": scales[method] * entry["seconds"]} for text, entry in own.items() if entry}
        for method, own in found.items()
    }


def table(ledger: Ledger) -> str:
    rows = []
    for points in MONTE_CARLO_PATHS:
        for method, entries in _entries(ledger, points).items():
            if method == PATHS or points == 1:
                served = f"{points:,}" if method == PATHS else "all"
                for text, entry in entries.items():
                    cells = f"{entry['mean_error']:.1e}", f"{entry['seconds']:.3g}"
                    rows.append([method.partition(",")[0], text, served, *cells])
    return tables.markdown(["Bates call, one run each", "setting", "points", "error", "seconds"], rows)


def figure(ledger: Ledger) -> Figure | None:
    panels = []
    for points in (*MONTE_CARLO_PATHS, MOST_POINTS):
        curves = []
        for index, (method, own) in enumerate(_entries(ledger, points).items()):
            seconds, errors = ([entry[key] for entry in own.values()] for key in ("seconds", "mean_error"))
            curves += [Curve(method, seconds, errors, f"runs{index}")] if own else []
        title = f"{points:,} point{'s' * (points > 1)}" + " (Monte Carlo scaled from 100)" * (points == MOST_POINTS)
        panels += [Panel(title, "seconds", "error as a share of the mean price", curves, "xy")] if curves else []
    return Figure("peers", "A call under Bates' model, one run for each mark", [panels], 3) if panels else None

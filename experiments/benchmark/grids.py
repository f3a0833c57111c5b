"""Errors and times of `solve` in one and two coordinates, beside QuantLib's finite differences."""

from importlib.util import find_spec

from experiments.benchmark.ledger import Ledger
from experiments.studies import tables

TOLERANCES: dict[str, list[float | None]] = {
    "Merton put": [None],
    "Kou call": [None],
    "Kou up-and-out call": [None],
    "Cramér-Lundberg ruin": [None],
    "Bates call": [None],
    "thin boundary layer": [None],
    "stoploss": [None],
    "constrained": [None],
    "gas store, 52 dates": [1e-3],
    "gas store, unequal rates": [1e-3],
    "gas store, 365 dates": [1e-3],
    "Heston American put": [1e-2, 1e-3],
    "Bates up-and-out call": [1e-2, 1e-3],
}
#: QuantLib's nodes and steps, and whether a run with half the steps extrapolates them.
QUANTLIB_GRIDS = {
    "Heston American put": [([400, 50], 800, False), ([300, 50], 50, True)],
    "Bates up-and-out call": [([100, 25], 100, True), ([200, 50], 200, True)],
}


def table(ledger: Ledger) -> str:
    entries = []
    for name, tolerances in TOLERANCES.items():
        for tolerance in tolerances:
            setting = f"tolerance {tolerance:g}" if tolerance else "default"
            entries.append((name, setting, ledger.get("grid", name=name, tolerance=tolerance)))
        can_measure = find_spec("QuantLib") or not ledger.measuring
        for nodes, steps, extrapolate in QUANTLIB_GRIDS.get(name, []) if can_measure else []:
            setting = f"{nodes[0]} × {nodes[1]} nodes, {steps} steps{', extrapolated' if extrapolate else ''}"
            entry = ledger.get("quantlib_plane", name=name, nodes=nodes, steps=steps, extrapolate=extrapolate)
            entries.append((name, setting, entry))
    rows = [
        [name, entry.get("recipe", "QuantLib"), setting, f"{entry['mean_error']:.1e}", f"{entry['seconds']:.2f}"]
        for name, setting, entry in entries
        if entry
    ]
    return tables.markdown(["one run each", "by", "setting", "error", "seconds"], rows)

"""The grid recipe's errors and times, beside QuantLib's finite differences."""

from importlib.util import find_spec

from experiments.benchmark.ledger import Ledger
from experiments.benchmark.studies import in_yardsticks
from experiments.studies import tables

#: Each problem's tolerance: the default on a line, and ten times that in a plane.
TOLERANCES = {
    "Merton put": 1e-4,
    "Kou call": 1e-4,
    "Kou up-and-out call": 1e-4,
    "Cramér-Lundberg ruin": 1e-4,
    "Bates call": 1e-3,
    "thin boundary layer": 1e-3,
    "stoploss": 1e-3,
    "constrained": 1e-3,
}
QUANTLIB_REFINEMENTS = (4, 8, 16)


def table(ledger: Ledger) -> str:
    entries = {
        (name, f"tolerance {tolerance:g}"): ledger.get("grid", name=name, tolerance=tolerance)
        for name, tolerance in TOLERANCES.items()
    }
    for n in QUANTLIB_REFINEMENTS if find_spec("QuantLib") or not ledger.measuring else ():
        entry = ledger.get("quantlib", refinement=n)
        entries["Bates call by QuantLib", f"{25 * n} × {8 * n} nodes"] = entry
    rows = [
        [
            *key,
            f"{entry['mean_error']:.1e}",
            f"{entry['seconds']:.2f}",
            in_yardsticks(ledger, [entry], digits=3),
        ]
        for key, entry in entries.items()
        if entry
    ]
    return tables.markdown(["one run each", "setting", "error", "seconds", "yardsticks"], rows)

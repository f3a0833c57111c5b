"""The times that we aim for, each measured several times, since the speed of a shared host drifts."""

from statistics import median
from typing import NamedTuple

from experiments.benchmark.ledger import Ledger
from experiments.studies import tables
from experiments.studies.data import Data

ROUNDS = 3
#: The problems that are solved at `tolerance=1e-3`, and the studies at default settings. Aims are in yardsticks.
PROBLEMS = {
    "Cramér-Lundberg ruin": 0.1,
    "Kou up-and-out call": 0.3,
    "max-call, d=10": 0.4,
    "HJB, d=100, λ=1": 0.25,
    "default risk, d=100": 0.15,
}
STUDIES = {"stoploss": 0.07, "constrained": 1.0}


class _Round(NamedTuple):
    yardstick: float
    seconds: dict[str, float]


def paper_stoploss(ledger: Ledger, repetition: int = 0) -> Data | None:
    """Its time is the yardstick in which others are given, since that depends less on the machine."""
    return ledger.get("study", repetition, name="stoploss", recipe="paper", settings={}, seed=0)


def _round(ledger: Ledger, repetition: int) -> _Round | None:
    """The yardstick is measured again in each round. None if a time is missing."""
    yardstick = paper_stoploss(ledger, repetition)
    entries = {name: ledger.get("outside", repetition, name=name, tolerance=1e-3) for name in PROBLEMS}
    for name in STUDIES:
        entries[name] = ledger.get("study", repetition, name=name, recipe="fast", settings={}, seed=0)
    seconds = {name: entry["seconds"] for name, entry in entries.items() if entry and "seconds" in entry}
    return _Round(yardstick["seconds"], seconds) if yardstick and len(seconds) == len(entries) else None


def table(ledger: Ledger) -> str:
    rounds = [each for repetition in range(ROUNDS) if (each := _round(ledger, repetition))]
    rows = []
    for name, aim in (PROBLEMS | STUDIES).items() if rounds else ():
        shares = [each.seconds[name] / each.yardstick for each in rounds]
        seconds = median(each.seconds[name] for each in rounds)
        spread = f"{min(shares):.3f} to {max(shares):.3f}"
        verdict = "met" if median(shares) <= aim else "missed"
        rows.append([name, f"{seconds:.1f}", f"{median(shares):.3f}", spread, f"{aim:g}", verdict])
    return tables.markdown([f"seed 0, median of {len(rounds)}", "seconds", "yardsticks", "range", "aim", ""], rows)

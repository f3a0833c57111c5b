"""The measurements of the paper's studies, which several tables share."""

from statistics import median
from typing import Any

from experiments.benchmark.ledger import Ledger
from experiments.studies.data import Data


def paper_stoploss(ledger: Ledger) -> Data | None:
    """Its time is the yardstick in which others are given, since that depends less on the machine."""
    return ledger.get("study", name="stoploss", recipe="paper", settings={}, seed=0)


def median_seconds(entries: list[Data]) -> float:
    return float(median(entry["seconds"] for entry in entries))


def in_yardsticks(ledger: Ledger, entries: list[Data], digits: int = 2) -> str:
    """The median time of these entries. It is empty unless the yardstick was measured on their hardware."""
    yardstick = paper_stoploss(ledger)
    if yardstick is None or any(entry["hardware"] != yardstick["hardware"] for entry in entries):
        return ""
    return f"{median_seconds(entries) / yardstick['seconds']:.{digits}f}"


def fast(ledger: Ledger, name: str, **settings: Any) -> Data | None:
    return ledger.get("study", name=name, recipe="fast", settings=settings, seed=0)

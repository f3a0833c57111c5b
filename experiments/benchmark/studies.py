"""The measurements of the paper's studies, which several tables share."""

from typing import Any

from experiments.benchmark.ledger import Ledger
from experiments.studies.data import Data


def paper_stoploss(ledger: Ledger) -> Data | None:
    """Its time is the yardstick in which others are given, since that depends less on the machine."""
    return ledger.get("study", name="stoploss", recipe="paper", settings={}, seed=0)


def fast(ledger: Ledger, name: str, **settings: Any) -> Data | None:
    return ledger.get("study", name=name, recipe="fast", settings=settings, seed=0)

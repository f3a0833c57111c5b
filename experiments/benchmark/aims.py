"""The times that we aim for, each measured several times, since the speed of a shared host drifts."""

from collections.abc import Callable
from functools import partial
from statistics import median
from typing import Any, NamedTuple

from experiments.benchmark.ledger import Ledger
from experiments.studies import tables
from experiments.studies.data import Data

ROUNDS = 3
#: A solve with a smaller aim is too short to average over the host's changes of speed, as the yardstick does. Each
#: round takes the median of so many.
SHORT_AIM, SHORT_SAMPLES = 0.1, 3
#: The problems that are solved at `tolerance=1e-3`, and the studies at default settings. Aims are in yardsticks.
PROBLEMS = {
    "Cramér-Lundberg ruin": 0.1,
    "Kou up-and-out call": 0.3,
    "max-call, d=10": 0.4,
    "HJB, d=100, λ=1": 0.25,
    "default risk, d=100": 0.15,
}
STUDIES = {"stoploss": 0.07, "constrained": 1.0}
#: A problem that is solved again, after a solve with these other numbers in the same process.
REPEATED, OTHER_NUMBERS, REPEATED_AIM = "default risk, d=100", {"volatility": 0.17}, 0.015
_SECOND_SOLVE = "default risk, second solve"
_AIMS = PROBLEMS | {_SECOND_SOLVE: REPEATED_AIM} | STUDIES


class _Round(NamedTuple):
    yardstick: float
    entries: dict[str, Data]


def paper_stoploss(ledger: Ledger, repetition: int = 0) -> Data | None:
    """Its time is the yardstick in which others are given, since that depends less on the machine."""
    return ledger.get("study", repetition, name="stoploss", recipe="paper", settings={}, seed=0)


def fast(ledger: Ledger, name: str, repetition: int = 0, **settings: Any) -> Data | None:
    return ledger.get("study", repetition, name=name, recipe="fast", settings=settings, seed=0)


def _typical(measure: Callable[[int], Data | None], aim: float, round_number: int) -> Data | None:
    """`measure` takes the number of a repetition. A sample that diverged stands for all."""
    count = SHORT_SAMPLES if aim < SHORT_AIM else 1
    samples = [each for n in range(count) if (each := measure(round_number + n * ROUNDS))]
    for each in samples:
        if "diverged" in each:
            return each
    return {"seconds": median(each["seconds"] for each in samples)} if samples else None


def _round(ledger: Ledger, repetition: int) -> _Round | None:
    """The yardstick is measured again in each round. None if a measurement is missing."""
    yardstick = paper_stoploss(ledger, repetition)
    outside = partial(ledger.get, "outside", tolerance=1e-3)
    measures = {name: partial(outside, name=name) for name in PROBLEMS}
    measures |= {name: partial(fast, ledger, name) for name in STUDIES}
    measures[_SECOND_SOLVE] = partial(outside, name=REPEATED, after=OTHER_NUMBERS)
    wanted = {name: _typical(measure, _AIMS[name], repetition) for name, measure in measures.items()}
    entries = {name: entry for name, entry in wanted.items() if entry}
    return _Round(yardstick["seconds"], entries) if yardstick and len(entries) == len(wanted) else None


def _row(name: str, aim: float, rounds: list[_Round]) -> list[str]:
    if any("diverged" in each.entries[name] for each in rounds):
        return [name, "diverged", "", "", f"{aim:g}", "missed"]
    seconds = [each.entries[name]["seconds"] for each in rounds]
    shares = [taken / each.yardstick for taken, each in zip(seconds, rounds, strict=True)]
    spread = f"{min(shares):.3f} to {max(shares):.3f}"
    verdict = "met" if median(shares) <= aim else "missed"
    return [name, f"{median(seconds):.1f}", f"{median(shares):.3f}", spread, f"{aim:g}", verdict]


def table(ledger: Ledger) -> str:
    rounds = [each for repetition in range(ROUNDS) if (each := _round(ledger, repetition))]
    rows = [_row(name, aim, rounds) for name, aim in _AIMS.items() if rounds]
    return tables.markdown([f"seed 0, median of {len(rounds)}", "seconds", "yardsticks", "range", "aim", ""], rows)

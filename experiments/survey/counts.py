"""The counts over many outcomes, as Markdown tables."""

from collections import Counter

from experiments.studies import tables
from experiments.studies.data import Data

#: A larger error is wrong. That of the decisions is the share of wrong stops, or the relative error of the action.
WRONG = {"value": 0.01, "worst value": 0.01, "later value": 0.01, "gradient": 0.1, "decisions": 0.1}
_VERDICTS = ("right", "warned", "silently wrong")
_ENDS = ("refused", "diverged", "too slow", "no referee")
#: An estimated error within this factor of the true one has the right size.
FAIR_FACTOR = 3
_SIZES = ("too small", f"within a factor of {FAIR_FACTOR}", "too large")


def verdict(outcome: Data, respects: tuple[str, ...] = tuple(WRONG)) -> str:
    """The worst over these respects. An answer that comes with a warning counts as warned, even if it is right."""
    if outcome["end"] != "solved":
        return outcome["end"]
    scores = {name: score for name, score in outcome["scores"].items() if name in respects}
    if not outcome["warning"] and any(
        not each["warned"] and each["error"] > WRONG[name] for name, each in scores.items()
    ):
        return "silently wrong"
    return "warned" if outcome["warning"] or any(each["warned"] for each in scores.values()) else "right"


def size_of_estimate(outcome: Data) -> str:
    """How the estimated error of a solved problem compares with the true error of its value at t=0."""
    too_small, fair, too_large = _SIZES
    estimate, error = outcome["estimate"], outcome["scores"]["value"]["error"]
    if estimate < error / FAIR_FACTOR:
        return too_small
    return too_large if estimate > error * FAIR_FACTOR else fair


def _table_of_estimates(outcomes: list[Data]) -> str:
    estimated = [each for each in outcomes if "scores" in each and "estimate" in each]
    rows = []
    for name, has_warning in (("with a warning", True), ("without a warning", False)):
        counts = Counter(size_of_estimate(each) for each in estimated if bool(each["warning"]) == has_warning)
        rows.append([name, *(str(counts[size]) for size in _SIZES)])
    return tables.markdown(["the estimated error of solves", *_SIZES], rows) if estimated else ""


def summary(outcomes: list[Data]) -> str:
    by_respect = []
    for name, limit in WRONG.items():
        counts = Counter(verdict(each, (name,)) for each in outcomes if name in each.get("scores", ()))
        by_respect.append([name, f"{limit:.0%}", *(str(counts[kind]) for kind in _VERDICTS)])

    features = sorted({feature for each in outcomes for feature in each["features"]})
    groups = {"all": outcomes} | {name: [each for each in outcomes if name in each["features"]] for name in features}
    by_feature = []
    for name, group in groups.items():
        counts = Counter(map(verdict, group))
        by_feature.append([name, str(len(group)), *(str(counts[kind]) for kind in (*_VERDICTS, *_ENDS))])
    return "\n".join(
        [
            tables.markdown(["of the solved problems", "wrong above", *_VERDICTS], by_respect),
            tables.markdown(["problems with", "count", *_VERDICTS, *_ENDS], by_feature),
            _table_of_estimates(outcomes),
        ]
    )

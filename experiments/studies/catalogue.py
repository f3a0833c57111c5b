"""The studies by name, in the order of the paper."""

from experiments.studies import constrained, portfolio, regulator, ruin, stoploss
from experiments.studies.study import Study

STUDIES = {module.STUDY.name: module.STUDY for module in (stoploss, ruin, regulator, portfolio, constrained)}
NAMES = tuple(STUDIES)


def find(name: str) -> Study:
    if name not in STUDIES:
        raise ValueError(f"There is no study {name!r}; add it to experiments/studies/catalogue.py.")
    return STUDIES[name]

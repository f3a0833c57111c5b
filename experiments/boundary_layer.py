"""How close the paper's time rule can come on the constrained study, if training adds no noise at all."""

import argparse
from collections.abc import Iterable, Sequence
from itertools import product
from typing import NamedTuple

import numpy as np

from experiments.references.constrained import value_and_rate
from experiments.references.splitting import Choices, Splitting
from experiments.studies import constrained, tables

STEPS = 10
KNOTS_IN_EQUITY, KNOTS_IN_POSITION = (0.15, 0.25, 0.35, 0.5, 1.0), (0.5, 1.0, 2.0, 3.0, 4.0)
LARGEST_SLOPES, LAYERS = (np.inf, 1.0, 0.5), (0.0, 0.16, 0.2, 0.24, 0.3, 0.4)
#: Euler steps in one time step. The midpoint rule needs at least two.
FEWEST_LOOKS, MANY_LOOKS = 2, 10
DIVERGED = 100.0  # an error far above any value of u
EXACT, SHARP, BLURRED = Choices(0, 0, np.inf, 0), Choices(0.25, 0.5, np.inf, 0), Choices(1.0, 0.5, np.inf, 0)


class Outcome(NamedTuple):
    value_error: float
    rate_error: float
    ripple: float
    looks: int | None
    choices: Choices


def outcomes(looks: int | None, settings: Iterable[Choices], truth: dict[str, np.ndarray]) -> list[Outcome]:
    model = constrained.Parameters()
    x, splitting, results = constrained.points(model), Splitting(model, STEPS, looks), []
    for choices in settings:
        with np.errstate(all="ignore"):
            value, rate = splitting.value_and_rate(choices, x)
            found = {"value": value, "rate": rate}
            errors = constrained.errors(model, found, truth)
            measures = np.nan_to_num([errors["value"], errors["rate"], constrained.ripple(found)], nan=np.inf)
        results.append(Outcome(measures[0], measures[1], measures[2], looks, choices))
    return results


def main(arguments: Sequence[str] | None = None) -> None:
    argparse.ArgumentParser("python -m experiments.boundary_layer", description=__doc__).parse_args(arguments)
    model = constrained.Parameters()
    truth = dict(zip(("value", "rate"), value_and_rate(model, constrained.points(model)), strict=True))
    settings = [Choices(*each) for each in product(KNOTS_IN_EQUITY, KNOTS_IN_POSITION, LARGEST_SLOPES, LAYERS)]
    exact, sharp, blurred, *searched = outcomes(None, [EXACT, SHARP, BLURRED, *settings], truth)
    rows = {
        "an exact fit": exact,
        "a sharp fit": sharp,
        "a blurred fit": blurred,
        "the best value without a layer": min(each for each in searched if not each.choices.layer),
        f"the best value of all {len(searched)}": min(searched),
        f"the best rate of all {len(searched)}": min(searched, key=lambda each: each.rate_error),
    }
    fits = [Choices(*knots, np.inf, 0) for knots in product(KNOTS_IN_EQUITY, KNOTS_IN_POSITION)]
    sharp, blurred, *searched = outcomes(FEWEST_LOOKS, [SHARP, BLURRED, *fits], truth)
    rows |= {
        "Euler: a sharp fit": sharp,
        "Euler: a blurred fit": blurred,
        f"Euler: the least ripple of {len(searched)} fits": min(searched, key=lambda each: each.ripple),
        "Euler: a blurred fit, and shorter steps": outcomes(MANY_LOOKS, [BLURRED], truth)[0],
    }
    names = [name.replace("_", " ") for name in Choices._fields]
    header = ["", "looks for an exit", *names, "error in the value", "error in the rate", "ripple"]
    print(tables.markdown(header, [_row(name, outcome) for name, outcome in rows.items()]))
    print(f"The true rate has a ripple of {constrained.ripple(truth):.3g}.")


def _row(name: str, outcome: Outcome) -> list[str]:
    looks = "always" if outcome.looks is None else f"{outcome.looks * STEPS}"
    cells = [f"{measure:.3g}" if outcome.value_error < DIVERGED else "diverges" for measure in outcome[:3]]
    return [name, looks, *(f"{number:g}" for number in outcome.choices), *cells]


if __name__ == "__main__":
    main()

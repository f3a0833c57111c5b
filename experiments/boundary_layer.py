"""How close the paper's time rule can come on the constrained study, if training adds no noise at all."""

import argparse
from collections.abc import Sequence
from itertools import product

import numpy as np

from experiments.references.constrained import value_and_rate
from experiments.references.splitting import Choices, Splitting
from experiments.studies import constrained, tables

STEPS = 10
KNOTS_IN_EQUITY, KNOTS_IN_POSITION = (0.15, 0.25, 0.35, 0.5, 1.0), (0.5, 1.0, 2.0, 3.0, 4.0)
LARGEST_SLOPES, LAYERS = (np.inf, 1.0, 0.5), (0.0, 0.16, 0.2, 0.24, 0.3, 0.4)
DIVERGED = 100.0  # an error far above any value of u


def main(arguments: Sequence[str] | None = None) -> None:
    argparse.ArgumentParser("python -m experiments.boundary_layer", description=__doc__).parse_args(arguments)
    model = constrained.Parameters()
    x, splitting = constrained.points(model), Splitting(model, STEPS)
    truth = dict(zip(("value", "rate"), value_and_rate(model, x), strict=True))

    def errors(choices: Choices) -> list[float]:
        with np.errstate(all="ignore"):
            found = dict(zip(truth, splitting.value_and_rate(choices, x), strict=True))
        return np.nan_to_num(list(constrained.errors(model, found, truth).values()), nan=np.inf).tolist()

    options = product(KNOTS_IN_EQUITY, KNOTS_IN_POSITION, LARGEST_SLOPES, LAYERS)
    searched = {Choices(*each): errors(Choices(*each)) for each in options}
    rows = {
        "an exact fit": Choices(0, 0, np.inf, 0),
        "a sharp fit": Choices(0.25, 0.5, np.inf, 0),
        "a blurred fit": Choices(1.0, 0.5, np.inf, 0),
        "the best value without a layer": min((each for each in searched if not each.layer), key=searched.__getitem__),
        f"the best value of all {len(searched)}": min(searched, key=searched.__getitem__),
        f"the best rate of all {len(searched)}": min(searched, key=lambda each: searched[each][1]),
    }
    header = ["", *(name.replace("_", " ") for name in Choices._fields), "error in the value", "error in the rate"]
    print(tables.markdown(header, [_row(name, choices, errors(choices)) for name, choices in rows.items()]))


def _row(name: str, choices: Choices, errors: list[float]) -> list[str]:
    cells = [f"{error:.3g}" if errors[0] < DIVERGED else "diverges" for error in errors]
    return [name, *(f"{number:g}" for number in choices), *cells]


if __name__ == "__main__":
    main()

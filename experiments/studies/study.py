"""What a study tells the runner."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, fields
from typing import Any, NamedTuple

import numpy as np

from experiments.studies.data import Data
from experiments.studies.figures import Figure
from experiments.studies.heat_maps import HeatMap
from experiments.studies.results import Results

#: The second is the paper recipe without our choices, `Paper.as_printed`.
RECIPES = ("paper", "as-printed", "fast")


class Row(NamedTuple):
    """One line of published beside reproduced. `holds` is None where no verdict is given."""

    quantity: str
    published: str
    reproduced: str
    against_truth: str = ""
    holds: bool | None = None
    #: Whether the verdict comes from trained networks, and so rests on the recipe's departures from the paper.
    from_networks: bool = True


class Companion(NamedTuple):
    """A second problem that the figures show. It is solved once, and stored beside the reference under `key`."""

    key: str
    observe: Callable[[Any, Callable[[Any], Any]], Data]  # (parameters, solve)


@dataclass(frozen=True)
class Study:
    """A model and what to measure on it. The functions take the study's parameters first."""

    name: str
    title: str
    table: int
    parameters: type
    problem: Callable[[Any], Any]
    #: Plain data about one solution: (parameters, solution).
    observe: Callable[[Any, Any], Data]
    #: Plain data to compare with: (parameters, the recipe's scheme and scheme_steps).
    reference: Callable[[Any, Data], Data]
    #: Named errors at t=0, the main one first: (parameters, observed, reference).
    errors: Callable[[Any, Data, Data], dict[str, float]]
    figures: Callable[[Results], Sequence[Figure | HeatMap]]
    comparison: Callable[[Results], list[Row]]
    #: What the paper reports: the quantity of a row of the comparison, and its published value.
    claims: tuple[tuple[str, str], ...]
    #: Points of the region and the true values there: (parameters, reference).
    truth: Callable[[Any, Data], tuple[np.ndarray, np.ndarray]]
    #: The runs behind the paper's results: (rule, time steps, how many).
    protocol: tuple[tuple[str | None, int | None, int], ...]
    #: Roughly how long the "reference", and one network of each recipe, take on two cores.
    seconds: dict[str, float]
    #: The entries that a stored reference must have.
    reference_keys: tuple[str, ...] = ()
    #: More data like `observe`'s, which takes long and which `errors` does not need.
    examine: Callable[[Any, Any], Data] = lambda model, solution: {}
    companion: Companion | None = None
    #: For a recipe whose default on this study has changed, how often. Runs of different revisions do not mix.
    revisions: dict[str, int] = field(default_factory=dict)
    #: What runs without some of the paper recipe's departures gave, by the quantity whose verdict that bears on.
    without_departures: dict[str, str] = field(default_factory=dict)

    @property
    def semilinear(self) -> bool:
        return self.protocol[0][0] is not None


def parameter(default: Any, symbol: str, *, above: float | None = None, least: float | None = None) -> Any:
    """A field of a study's parameters, with its LaTeX symbol in the paper and its lower bound."""
    return field(default=default, metadata={"symbol": symbol, "above": above, "least": least})


def check_bounds(parameters: Any, *ranges: str) -> None:
    """`ranges` name fields that hold (low, high)."""
    for each in fields(parameters):
        values, above, least = (np.asarray(getattr(parameters, each.name)), *map(each.metadata.get, ("above", "least")))
        if above is not None and (values <= above).any():
            raise ValueError(f"{each.name} must be above {above:g}, got {values.min():g}.")
        if least is not None and (values < least).any():
            raise ValueError(f"{each.name} must be {least:g} or more, got {values.min():g}.")
    for name in ranges:
        low, high = getattr(parameters, name)
        if low >= high:
            raise ValueError(f"{name} gives an empty region; write low,high with low below high.")

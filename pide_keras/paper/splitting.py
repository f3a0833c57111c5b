"""Deep splitting (section 5): from the horizon backwards, each time step is a linear problem.

`regress` is the linear algorithm of `linear.py`. The labels that it fits are written out in `pairs.py`.
The fast recipe takes these steps too, with a regression of its own.
"""

from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import Protocol, TypeVar

from pide_keras.networks.base import Network
from pide_keras.recipes.base import Fit

Known = TypeVar("Known")


class Regress(Protocol):
    """Fits u at `start` to labels from paths that run until `end`.

    `later` is u at `end`, or None for the terminal condition. f is taken halfway if there is a network for the
    `middle`, and otherwise at the end. An `auxiliary` network is no part of the solution.
    """

    def __call__(
        self, start: float, end: float, later: Network | None, middle: Network | None = None, *, auxiliary: bool = False
    ) -> Fit: ...


def backwards(times: Sequence[float], at_horizon: Known, step: Callable[[float, float, Known], Known]) -> list[Known]:
    """What is known at each of the times 0 = t₀ < … < t_N = T, by backward induction."""
    known = [at_horizon]
    for start, end in reversed(list(pairwise(times))):
        known.append(step(start, end, known[-1]))
    return known[::-1]


def endpoint_step(regress: Regress, start: float, end: float, later: Network | None) -> Fit:
    """Section 5.1: the integral of f over the step is its length times f at its end."""
    return regress(start, end, later)


def midpoint_step(regress: Regress, start: float, end: float, later: Network | None) -> Fit:
    """Section 5.2: f is taken halfway, where the endpoint rule over the second half gives u."""
    middle = regress((start + end) / 2, end, later, auxiliary=True)
    return regress(start, end, later, middle.network)

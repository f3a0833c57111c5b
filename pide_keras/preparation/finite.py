"""A problem's version with a finite horizon and finitely many jumps."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pide_keras.analysis.facts import Facts, analyse
from pide_keras.equation.problem import Problem
from pide_keras.equation.small_jumps import without_small_jumps
from pide_keras.preparation.perpetual import finite_version

#: The relative error that replacing the small jumps of a Lévy measure may cause, at default settings.
USUAL_CUT_ERROR = 4e-4


@dataclass(frozen=True)
class Finite:
    problem: Problem
    doubts: tuple[str, ...]
    fading: float  # see `Facts`

    def analysed(self, **options: Any) -> Facts:
        """The options are those of `analyse`."""
        facts = analyse(self.problem, **options)
        return replace(facts, doubts=(*self.doubts, *facts.doubts), fading=self.fading)


def made_finite(problem: Problem, cut_error: float = USUAL_CUT_ERROR, starts: np.ndarray | None = None) -> Finite:
    problem, doubts = without_small_jumps(problem, cut_error, _duration(problem))
    fading = 0.0
    if problem.horizon == math.inf:
        problem, fading = finite_version(problem, starts)
    return Finite(problem, tuple(doubts), fading)


def _duration(problem: Problem) -> float:
    if problem.horizon < math.inf:
        return problem.horizon
    return 1.0 if callable(problem.discount) or problem.discount <= 0 else 1 / problem.discount

"""Choose a scheme and its number of steps."""

import math

import numpy as np

from pide_keras.analysis import pilot
from pide_keras.analysis.facts import MAX_JUMPS_ONE_BY_ONE, Structure
from pide_keras.equation.sets import Box, widths
from pide_keras.paths.bridge import BridgeScheme
from pide_keras.paths.grid import GridScheme
from pide_keras.paths.scheme import Scheme

SCHEMES = ("bridge", "euler")
MAX_STEPS = 100_000
_EULER_STEPS = 50
_FEWEST_STEPS, _MOST_STEPS = 16, 1_024
_STEPS_A_TIME_SCALE = 32


def choose_scheme(structure: Structure, name: str, steps: int | None, refinement: float = 1.0) -> Scheme:
    """`steps` counts over the whole horizon; None takes one where that is exact, and otherwise a default
    that `refinement` multiplies."""
    dynamics = structure.dynamics
    if structure.expected_jumps > MAX_JUMPS_ONE_BY_ONE and not (
        structure.summable_jumps and (name == "euler" or dynamics.faces is None)
    ):
        raise ValueError(
            f"A path has about {structure.expected_jumps:.2g} jumps, and the limit for jumps that must be drawn "
            f"one by one is {MAX_JUMPS_ONE_BY_ONE:,}. Replace the smallest by drift and volatility."
        )
    if name == "euler":
        exact = structure.passive_jumps and _all_frozen(structure) and not (dynamics.source and dynamics.discount)
        return GridScheme(structure, steps or (1 if exact else _EULER_STEPS), second_order=False)
    steps = steps or (1 if is_exact(structure) else math.ceil(_needed_steps(structure) * refinement))
    if structure.passive_jumps:
        return GridScheme(structure, steps, second_order=True)
    if dynamics.faces is None and structure.expected_jumps > 4 * max(steps, _FEWEST_STEPS) and structure.summable_jumps:
        return GridScheme(structure, max(steps, _FEWEST_STEPS), second_order=True)
    return BridgeScheme(structure, steps)


def is_exact(structure: Structure) -> bool:
    """Whether the bridge scheme needs no time steps."""
    return _needed_steps(structure) == 1


def _rate_functions(structure: Structure) -> list:
    dynamics = structure.dynamics
    return [*(clock.rates for clock in dynamics.clocks), *filter(None, [dynamics.discount, dynamics.source])]


def _all_frozen(structure: Structure) -> bool:
    steady = structure.frozen_drift and structure.frozen_volatility
    return steady and all(map(structure.frozen, _rate_functions(structure)))


def _needed_steps(structure: Structure) -> int:
    steps = _boundary_steps(structure)
    if not _all_frozen(structure):
        # Exits are the least accurate part where the volatility changes on the way to them.
        steady = structure.dynamics.faces is None or structure.frozen(structure.dynamics.volatility)
        fewest = _FEWEST_STEPS * (1 if steady else 2)
        steps = max(steps, fewest, _STEPS_A_TIME_SCALE * _time_scales(structure))
    return math.ceil(min(steps, _MOST_STEPS) - 0.01)


def _time_scales(structure: Structure) -> float:
    """How often, over the horizon, the fastest coefficient changes by about its own size."""
    dynamics, run = structure.dynamics, structure.pilot

    def mean_square(values: np.ndarray) -> np.ndarray:
        return np.mean(np.nan_to_num(values, posinf=0, neginf=0) ** 2, axis=(1, 2))

    def largest_ratio(change: np.ndarray, size: np.ndarray) -> float:
        return float(np.max(mean_square(change) / (mean_square(size) + 1e-300)))

    pull = np.diff(run.by_step(dynamics.drift), axis=1) * dynamics.problem.horizon / pilot.STEPS
    per_step = [math.sqrt(largest_ratio(pull, np.diff(run.by_step(lambda t, x: x), axis=1)))]
    for function in [dynamics.volatility, *_rate_functions(structure)]:
        values = run.by_step(function)
        per_step.append(largest_ratio(np.diff(values, axis=1), values))
    return pilot.STEPS * max(per_step)


def _boundary_steps(structure: Structure) -> float:
    """Faces are crossed independently, so steps must be short where two of them depend on each other."""
    dynamics, faces = structure.dynamics, structure.dynamics.faces
    if faces is None or faces.count == 1 or not structure.motions:
        return 1
    domain = faces.domain
    diagonal = dynamics.volatility(structure.pilot.times, structure.pilot.states).shape.rank == 2
    separate = dynamics.dim == 1 or (isinstance(domain, Box) and diagonal)
    steps = 1 if separate and (dynamics.dim == 1 or structure.constant_boundary is not None) else 16
    variances = np.nanmax(structure.pilot.by_step(lambda t, x: faces.variances(dynamics.volatility(t, x))), (1, 2))
    # A step of a quarter of the width touches both sides with probability below 1e-8 or so.
    return max(steps, 16 * dynamics.problem.horizon * float(np.max(variances / widths(domain) ** 2)))

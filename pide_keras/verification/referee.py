"""A second opinion from finite differences, which share nothing with the networks' solvers."""

from typing import NamedTuple

import numpy as np
import tensorflow as tf

from pide_keras.basics.errors import DivergenceError
from pide_keras.basics.process_settings import one_blas_thread
from pide_keras.equation.decisions import is_date
from pide_keras.equation.problem import Problem
from pide_keras.grid.refinement import MOST_WORK, solve_on_grids
from pide_keras.grid.settings import SMALLEST_TOLERANCE, Grid, fits_a_grid

_LARGEST_TOLERANCE = 1e-3
#: A second opinion may take this share of the work of a solve.
_SHARE_OF_WORK = 0.2


class Referee(NamedTuple):
    values: np.ndarray  # u at t=0
    error: float  # their own mean absolute error


def ask_grid(problem: Problem, x: np.ndarray, tolerance: float) -> Referee | None:
    """None if no grid fits the problem, or if its error is unknown."""
    if not fits_a_grid(problem):
        return None
    settings = Grid(float(np.clip(tolerance, SMALLEST_TOLERANCE, _LARGEST_TOLERANCE)))
    try:
        with one_blas_thread():
            outcome = solve_on_grids(problem, settings, _SHARE_OF_WORK * MOST_WORK)
    except (ValueError, DivergenceError, tf.errors.OpError):
        return None
    if outcome.doubts:
        return None
    values, stopping = outcome.values.at(0.0, x @ outcome.turn.T), problem.stopping
    if stopping is not None and is_date(stopping.times, 0.0, outcome.values.times.positions[-1]):
        reward = stopping.reward(tf.zeros([len(x)], outcome.dtype), tf.constant(x, outcome.dtype))
        values = (np.minimum if problem.control and problem.control.goal == "min" else np.maximum)(values, reward)
    return Referee(values, outcome.report["accuracy"]["total"] * outcome.size)

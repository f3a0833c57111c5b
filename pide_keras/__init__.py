"""Neural network solvers for parabolic integro-differential equations with boundaries."""

from pide_keras.basics import backend as _backend  # noqa: F401 (first, so that a missing Keras backend is explained)
from pide_keras.basics.errors import ConvergenceWarning, DivergenceError, ExtrapolationWarning, StorageError
from pide_keras.entry_points.pricing import monte_carlo
from pide_keras.entry_points.scenarios import scenarios
from pide_keras.entry_points.simulation import simulate
from pide_keras.entry_points.solve import solve
from pide_keras.equation.decisions import Control, Stopping
from pide_keras.equation.events import Event
from pide_keras.equation.levy import LevyJumps
from pide_keras.equation.problem import Problem
from pide_keras.equation.process import JumpDiffusion, Jumps
from pide_keras.equation.reflection import Reflection
from pide_keras.equation.sets import Box, HalfSpaces, Points
from pide_keras.fast.settings import Fast
from pide_keras.grid.settings import Grid
from pide_keras.paper.network import PaperNetwork
from pide_keras.paper.settings import Paper
from pide_keras.paper.training_pairs import training_pairs
from pide_keras.solution.solution import Solution, load

__version__ = "0.2.0"

__all__ = [
    "Box",
    "Control",
    "ConvergenceWarning",
    "DivergenceError",
    "Event",
    "ExtrapolationWarning",
    "Fast",
    "Grid",
    "HalfSpaces",
    "JumpDiffusion",
    "Jumps",
    "LevyJumps",
    "Paper",
    "PaperNetwork",
    "Points",
    "Problem",
    "Reflection",
    "Solution",
    "Stopping",
    "StorageError",
    "load",
    "monte_carlo",
    "scenarios",
    "simulate",
    "solve",
    "training_pairs",
]

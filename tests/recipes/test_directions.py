"""A network in many dimensions starts along the directions in which φ bends, and leaves them if u needs more."""

import numpy as np
import pytest
import tensorflow as tf

import pide_keras as pk
from pide_keras.dynamics.coefficients import Dynamics
from pide_keras.recipes.fast.directions import bending_directions
from tests.problems import problem

pytestmark = pytest.mark.filterwarnings("error::pide_keras.ConvergenceWarning")

DIM = 9
WEIGHTS = np.linspace(0.1, 0.5, DIM, dtype=np.float32)
X = np.random.default_rng(0).uniform(-1, 1, (2_048, DIM))


def heat(terminal, **changes):
    region = pk.Box([-1] * DIM, [1] * DIM)
    return problem(pk.JumpDiffusion(DIM, volatility=0.5), terminal=terminal, region=region, **changes)


def wave(x):
    return 2 + tf.sin(tf.reduce_sum(WEIGHTS * x, axis=1))


def test_a_quadratic_beside_a_wave_does_not_hide_its_direction():
    made = heat(lambda x: wave(x) + tf.reduce_sum(WEIGHTS * x**2, axis=1))
    (direction,), wanted = bending_directions(Dynamics(made), X), WEIGHTS * X.std(axis=0)
    assert abs(direction @ wanted) == pytest.approx(np.linalg.norm(wanted), rel=1e-4)


@pytest.mark.parametrize("each", [tf.square, tf.sin])
def test_there_are_no_directions_if_none_or_all_bend(each):
    assert bending_directions(Dynamics(heat(lambda x: tf.reduce_sum(each(x), axis=1))), X) is None


@pytest.mark.parametrize("income", [0.0, 0.1])
def test_a_source_in_other_directions_is_not_lost(income):
    made = heat(wave, source=lambda t, x: income * x[:, 0] * x[:, 1])
    truth = 2 + np.exp(-0.125 * WEIGHTS @ WEIGHTS) * np.sin(X @ WEIGHTS) + income * X[:, 0] * X[:, 1]
    solution = pk.solve(made, pk.Fast(effort=0.05, width=6), progress=False)
    assert np.abs(solution(X) - truth).mean() < 4e-3  # without the source's term it would be 0.025
    assert (np.linalg.matrix_rank(solution.networks[0].first.kernel.numpy(), 1e-4) > 1) == (income > 0)

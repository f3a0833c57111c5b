import numpy as np
import pytest
import tensorflow as tf

import pide_keras as pk
from tests.problems import problem


def test_check_sees_waves_that_every_network_misses():
    made = problem(
        pk.JumpDiffusion(1, volatility=0.05), terminal=lambda x: 2 + tf.sin(20 * x[:, 0]), region=pk.Box(0.5, 3.14)
    )
    with pytest.warns(pk.ConvergenceWarning):
        solution = pk.solve(made, pk.Fast(effort=0.05, width=6), progress=False)
    x = np.linspace(0.5, 3.14, 400)
    error = np.abs(solution(x[:, None]) - 2 - np.exp(-0.5) * np.sin(20 * x)).mean()
    assert solution.check(made, effort=0.2, progress=False).total == pytest.approx(error, rel=0.05)  # by a grid

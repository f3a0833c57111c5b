"""The warnings for numbers that the tolerance does not bound."""

import re
import warnings

import numpy as np
import pytest
import tensorflow as tf
from scipy.stats import norm

import pide_keras as pk

X = np.linspace(-1, 1, 200)


def digital(x):
    return tf.cast(x[:, 0] > 0, x.dtype)


def stated_share(caught):
    return float(re.search(r"([\d.]+)%", str(caught[0].message)).group(1)) / 100


@pytest.mark.parametrize("steps", [1, 3])
def test_the_step_before_a_digital_pays_states_its_error(steps):
    made = pk.Problem(pk.JumpDiffusion(1, volatility=0.5), 1.0, digital, pk.Box(-1, 1))
    solution, t = pk.solve(made, pk.Fast(effort=0.1), time_steps=steps, progress=False), 0.97
    with pytest.warns(pk.ExtrapolationWarning, match="interpolated") as caught:
        values = solution(X, t)
    truth = norm.cdf(X / (0.5 * (1 - t) ** 0.5))
    error = np.abs(values - truth).mean() / truth.mean()
    assert error / 3 < stated_share(caught) < 3 * error


def test_enough_steps_need_no_warning():
    made = pk.Problem(pk.JumpDiffusion(1, volatility=0.5), 1.0, digital, pk.Box(-1, 1))
    solution = pk.solve(made, pk.Fast(effort=0.1), time_steps=8, progress=False)
    with warnings.catch_warnings(action="error", category=pk.ExtrapolationWarning):
        assert np.abs(solution(X, 0.5) - norm.cdf(X / (0.5 * 0.5**0.5))).mean() < 0.005

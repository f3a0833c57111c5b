import numpy as np
import pytest
import tensorflow as tf

import pide_keras as pk
from pide_keras.analysis.facts import analyse
from tests.ordinary_inputs import cover
from tests.problems import assert_priced, exit_problem, first, problem, tfd


def jumping(intensity, law, effect=None):
    return pk.JumpDiffusion(1, jumps=[pk.Jumps(intensity, law, effect)])


def test_only_a_tail_that_reaches_the_payoff_is_stretched():
    assert analyse(cover(50, 5.0, tfd.Pareto(1.5, 1.0))).dynamics.weighted
    assert not analyse(cover(50, 5.0, tfd.Exponential(1.0))).dynamics.weighted
    assert not analyse(exit_problem(jumping(1.0, tfd.Pareto(1.5, 1.0), lambda t, x, z: -z))).dynamics.weighted


def test_a_light_tail_is_heavy_under_an_exponential_payoff():
    made = problem(jumping(0.2, tfd.Exponential(1.25)), terminal=lambda x: tf.exp(x[:, 0]))
    assert_priced(made, [[0.0]], [np.exp(0.2 * (1.25 / 0.25 - 1))])


def test_heavy_claims_that_decay_and_are_paid_as_they_go():
    """Here the jumps come one by one, and their weights must reach the income."""
    process = pk.JumpDiffusion(1, lambda t, x: -x, jumps=[pk.Jumps(2.0, tfd.Pareto(1.25, 1.0))])
    made = problem(process, terminal=first, source=lambda t, x: x[:, 0])
    assert_priced(made, [[1.0]], [1 + 2 * 5.0])


def test_a_tiny_gamma_shape_is_drawn_without_hanging():
    assert_priced(problem(jumping(3.0, tfd.Gamma(0.001, 0.001)), terminal=first), [[0.0]], [3.0])


@pytest.mark.parametrize(
    ("intensity", "make", "message"),
    [
        (5.0, lambda: tfd.Pareto(1.03, 1.0), "tail of a jump size is so heavy"),
        (5.0, lambda: tfd.HalfCauchy(0.0, 1.0), "may be infinite"),
        (5.0, lambda: tfd.Zipf(2.2), "tail of a jump size is so heavy"),
        (1e-7, lambda: tfd.Deterministic(1e9), "too few to be drawn"),
    ],
)
def test_a_mean_that_cannot_be_drawn_is_a_warning(intensity, make, message):
    with pytest.warns(pk.ConvergenceWarning, match=message):
        pk.monte_carlo(cover(50, intensity, make()), [[0.0]], paths=1_000)

"""Every ordinary input gets the right answer, or a warning that names the cause."""

import numpy as np
import pytest
import tensorflow as tf

import pide_keras as pk
from experiments.survey.closed_forms import random_problem
from tests import ordinary_inputs as inputs
from tests.problems import assert_priced, first, problem, tfd

pytestmark = pytest.mark.filterwarnings("error::pide_keras.ConvergenceWarning")

LINEAR = [
    inputs.season,
    inputs.storm_window,
    inputs.earnings_day,
    inputs.mortality_table,
    inputs.pareto_claims,
    inputs.heavier_pareto,
    inputs.lognormal_claims,
    inputs.spliced_claims,
    inputs.whole_claims,
    inputs.square_root_bond,
]


@pytest.mark.parametrize("make", LINEAR)
def test_monte_carlo_is_right(make):
    case = make()
    assert_priced(case.problem, case.x, np.array(case.truth), bias=case.tolerance * np.array(case.truth))


@pytest.mark.slow
@pytest.mark.parametrize("make", [*LINEAR, inputs.last_hour, inputs.logistic_growth])
def test_the_default_solve_is_right(make):
    case = make()
    assert case.error(pk.solve(case.problem, "fast", progress=False)(case.x)) < case.tolerance


def test_a_kink_far_narrower_than_the_region_is_a_warning():
    with pytest.warns(pk.ConvergenceWarning, match=r"kink at x=\[(99\.9|100)"):
        pk.solve(inputs.call(lambda t: 0.2 + 0 * t, 1e-5), pk.Fast(effort=0.1), progress=False)


@pytest.mark.slow
def test_a_value_that_rests_on_rare_paths_is_a_warning():
    with pytest.warns(pk.ConvergenceWarning, match="rare paths"):
        pk.solve(inputs.rare_paths().problem, pk.Fast(without=("transport", "pooling")), progress=False)


def test_a_payoff_that_no_path_reaches_is_a_warning():
    with pytest.warns(pk.ConvergenceWarning, match="too rare"):
        pk.solve(inputs.cover(60, 1.0, tfd.Uniform(0.0, 2.0)), pk.Fast(effort=0.02), progress=False)


def test_no_function_sees_a_regime_that_does_not_exist():
    """A table lookup fails beyond its end, and the assertion between two regimes. x₀ earns the regime's rate."""

    def drift(t, x):
        if tf.executing_eagerly():
            assert set(np.unique(x[:, 1])) <= {0, 1}
        return tf.gather([[1.0, 0.0], [3.0, 0.0]], tf.cast(x[:, 1], tf.int32))

    switch = pk.Jumps(0.5, tfd.Deterministic(1.0), lambda t, x, z: (1 - 2 * x[:, 1:]) * [0.0, 1.0])
    made = problem(pk.JumpDiffusion(2, drift, jumps=[switch]), terminal=first, region=pk.Box([0, 0], [1, 0]))
    solution = pk.solve(made, pk.Fast(effort=0.1), progress=False)
    assert solution([[0.5, 0]])[0] == pytest.approx(0.5 + 2 - (1 - np.exp(-1)), rel=2e-3)
    assert solution.report["audit"]["outcome"] == "passed"


@pytest.mark.parametrize(
    "seed", [1_100, 1_101, 1_107, 1_108, *(pytest.param(n, marks=pytest.mark.slow) for n in (1_104, 1_109))]
)
def test_a_random_problem_is_right(seed):
    known = random_problem(seed)
    assert known.error(pk.solve(known.problem, pk.Fast(effort=0.05), progress=False)) < 1e-2, known.text

"""Problems on which an estimate of the error could share the solver's own blind spot."""

import numpy as np
import pytest
import tensorflow as tf

import pide_keras as pk
from pide_keras.preparation.prepare import prepare
from tests.grid import benchmarks

QUICK = pk.Fast(effort=1 / 16)


def test_an_american_holder_stops_just_before_a_barrier():
    case = benchmarks.knock_out_call()
    solution = pk.solve(case.problem, QUICK, time_steps=2, progress=False)
    assert case.error(solution) < 5e-3
    assert solution.report["audit"]["outcome"] == "passed"


def test_close_faces_do_not_count_twice():
    """Copies of one barrier, each turned a little, are that barrier. A Brownian motion then survives as on a line."""
    domain = pk.HalfSpaces([[1, turn] for turn in (-1e-3, 0, 1e-3)], [1, 1, 1])
    made = pk.Problem(pk.JumpDiffusion(2, 0.0, 1.0), 1.0, lambda x: 1.0, pk.Box([0, 0], [0, 0]), domain, 0.0)
    estimate = pk.monte_carlo(made, [[0, 0]], paths=40_000, scheme_steps=4)
    assert abs(estimate.value - 0.682689) < 4 * estimate.standard_error


def test_an_infinite_horizon_outlasts_a_rare_state():
    """A fifth of the value comes from that state, and fades at the rate 0.02."""
    horizon = prepare(benchmarks.rare_long_lived_state().problem).facts.problem.horizon
    assert 1e-6 < 0.2 * np.exp(-0.02 * horizon) < 1e-4


def test_a_state_with_a_large_offset_is_followed_in_float64():
    case = benchmarks.large_offset()
    assert case.error(pk.solve(case.problem, QUICK, progress=False)) < 1e-3


def test_a_solution_answers_without_a_warning_only_where_it_was_trained():
    """From a single point, the first network knows no other state. So it may have no part in a later value."""
    start, spots = np.log(100), np.array([80, 100, 130])
    made = benchmarks.option(benchmarks.put, horizon=10, rate=0.02, region=pk.Box(start, start))
    solution = pk.solve(made, pk.Fast(effort=1 / 4), time_steps=10, progress=False)
    with pytest.warns(pk.ExtrapolationWarning):
        solution(np.log(spots), t=1)
    truth = benchmarks.black_scholes_put(spots, horizon=7.5, rate=0.02)
    np.testing.assert_allclose(solution(np.log(spots), t=2.5), truth, rtol=3e-3)


def test_a_derivative_across_a_side_of_zero_length_is_nan():
    made = pk.Problem(pk.JumpDiffusion(2, 0.0, 1.0), 1.0, lambda x: tf.reduce_sum(x**2, 1), pk.Box([0, 1], [1, 1]))
    solution = pk.solve(made, QUICK, progress=False)
    np.testing.assert_allclose(solution.gradient([[0.5, 1]]), [[1, np.nan]], atol=0.02)
    np.testing.assert_allclose(solution.hessian([[0.5, 1]]), [[[2, np.nan], [np.nan, np.nan]]], atol=0.1)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["american_digital", "capped_call", "put_over_forty_years", "polygon"])
def test_a_rough_problem_at_default_settings(name):
    case = getattr(benchmarks, name)()
    assert case.error(pk.solve(case.problem, progress=False)) < 5e-3


@pytest.mark.slow
def test_an_annuity_with_a_rare_long_lived_state():
    solution = pk.solve(benchmarks.rare_long_lived_state().problem, progress=False)
    assert solution(0) == pytest.approx(1.25 / 1.005, rel=2e-3)

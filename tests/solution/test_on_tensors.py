"""A solution within the functions of another problem."""

from dataclasses import replace

import numpy as np
import pytest
import tensorflow as tf

import pide_keras as pk
from tests.grid import benchmarks

QUICK, WIDE = pk.Fast(effort=1 / 16), pk.Box(np.log(50), np.log(200))


@pytest.fixture(scope="module", params=[pk.Fast(effort=1 / 4), pk.Grid(1e-3)], ids=["fast", "grid"])
def put(request):
    return pk.solve(benchmarks.option(benchmarks.put, region=WIDE), request.param, time_steps=4, progress=False)


def test_a_graph_gives_the_same_values_and_slopes_as_arrays_do(put):
    @tf.function(autograph=False)
    def with_slope(x, t):
        with tf.GradientTape() as tape:
            tape.watch(x)
            value = put(x, t)
        return value, tape.gradient(value, x), put.gradient(x, t)

    x = np.log([[80], [100], [120], [90]], dtype=np.float32)
    for t in (0.3, tf.constant([0, 0.3, 0.75, 0.9])):
        value, slope, gradient = with_slope(tf.constant(x), t)
        np.testing.assert_allclose(value, put(x, t), atol=1e-3)
        np.testing.assert_allclose([slope, gradient], [put.gradient(x, t)] * 2, atol=1e-2)
    assert isinstance(put(tf.constant(x)), np.ndarray)


@pytest.mark.parametrize("recipe", [QUICK, pk.Grid(1e-3)], ids=["fast", "grid"])
def test_a_solution_is_the_terminal_value_of_an_earlier_problem(put, recipe):
    spots = np.array([90.0, 100, 110])
    solution = pk.solve(benchmarks.option(lambda y: put(y), horizon=0.25), recipe, progress=False)
    assert solution.converged
    np.testing.assert_allclose(solution(np.log(spots)), benchmarks.black_scholes_put(spots, 1.25), rtol=4e-3)


def test_paths_that_leave_the_region_of_a_nested_solution_are_a_warning():
    inner = pk.solve(benchmarks.option(benchmarks.put), QUICK, progress=False)
    outer = benchmarks.option(inner)
    with pytest.warns(pk.ConvergenceWarning, match="calls a solution"):
        pk.monte_carlo(outer, [4.6], paths=100)
    with pytest.raises(ValueError, match="for t=0 only"):
        replace(outer, source=lambda t, y: inner(y, t))

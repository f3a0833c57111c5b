"""Stopping, control, a nonlinearity, walls and an infinite horizon together."""

from dataclasses import replace

import numpy as np
import pytest
import tensorflow as tf

import pide_keras as pk
from tests.grid import benchmarks

QUICK = pk.Fast(effort=1 / 16)


def test_a_bermudan_put_with_default():
    case = benchmarks.bermudan_put_with_default()
    assert case.error(pk.solve(case.problem, QUICK, progress=False)) < 3e-3


def test_one_holder_controls_and_stops_in_order_to_pay_least():
    """Working at the rate a costs a² + 1 and cuts a debt x by 2a. At t=1/2, one may settle it for x + 0.2."""
    made = pk.Problem(
        pk.JumpDiffusion(1, lambda t, x, a: -2 * a, 0.2),
        1.0,
        lambda x: x[:, 0] + 1,
        pk.Box(1, 2),
        source=lambda t, x, a: a**2 + 1,
        control=pk.Control(pk.Box(0, 3), goal="min"),
        stopping=pk.Stopping(lambda t, x: x[:, 0] + 0.2, [0.5]),
    )
    solution = pk.solve(made, QUICK, time_steps=2, progress=False)
    np.testing.assert_allclose(solution([1.2, 1.8]), [1.4, 2.0], rtol=2e-3)
    assert solution.stops([1.5], 0.5).all()
    np.testing.assert_allclose(solution.policy([1.5]), 1, atol=1e-2)


def solved(name, lower, upper, error=3e-3):
    """At default settings, on a region that holds the threshold."""
    case = getattr(benchmarks, name)()
    solution = pk.solve(replace(case.problem, region=pk.Box(lower, upper)), "fast", progress=False)
    assert solution.converged
    assert case.error(solution) < error
    return solution, np.linspace(lower, upper, 2_001)


@pytest.mark.slow
def test_bounded_dividends():
    """The threshold is where the slope of u is one. An error of 0.5% in that slope moves it by 5%."""
    solution, capital = solved("bounded_dividends", 0, 5)
    assert capital[solution.policy(capital)[:, 0] > 0.5].min() == pytest.approx(1.5285, rel=0.06)


@pytest.mark.slow
def test_a_perpetual_put_with_jumps(tmp_path):
    solution, y = solved("perpetual_put_with_jumps", np.log(50), np.log(120))
    solution.save(tmp_path)
    assert np.exp(y[pk.load(tmp_path).stops(y, t=7)].max()) == pytest.approx(60, rel=0.03)


@pytest.mark.slow
def test_push_then_sell():
    solution, x = solved("push_then_sell", -1, 2.5)
    assert x[solution.stops(x)].min() == pytest.approx(1.8414, rel=0.03)
    played = pk.monte_carlo(benchmarks.push_then_sell().problem, [0], paths=20_000, policy=solution)
    assert abs(played.value - 0.613535) < 4 * played.standard_error


@pytest.mark.slow
def test_reinsurance_and_dividends():
    """Holding an action costs an error of first order here, which stays close to the default tolerance."""
    solution, _ = solved("reinsurance_and_dividends", 0.5, 2, error=5e-3)
    np.testing.assert_allclose(solution.policy([0.5, 1, 2])[:, 0], [0.6, 1, 1], atol=0.03)


@pytest.mark.slow
def test_a_nonlinearity_is_the_only_discount_of_an_infinite_horizon():
    """u = 2 + sin x, for which the source makes up."""
    made = pk.Problem(
        pk.JumpDiffusion(1, lambda t, x: -x, 1.0),
        np.inf,
        region=pk.Box(-1, 1),
        source=lambda t, x: x * tf.cos(x) + tf.sin(x) / 2 + 0.3 * (2 + tf.sin(x)) + 0.05 * (2 + tf.sin(x)) ** 2,
        nonlinearity=lambda t, x, u, grad: -0.3 * u - 0.05 * u**2,
    )
    x = np.linspace(-1, 1, 9)
    assert benchmarks.Case(made, x, 2 + np.sin(x)).error(pk.solve(made, pk.Fast(effort=1 / 4), progress=False)) < 3e-3

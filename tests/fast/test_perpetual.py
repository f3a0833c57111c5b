"""Infinite horizons against the solutions of ordinary differential equations."""

from dataclasses import replace

import numpy as np
import pytest

import pide_keras as pk
from tests import further_models as models


def test_dividends_until_ruin(tmp_path):
    case = models.dividends(barrier=3.0, discount=0.3)
    solution = pk.solve(case.problem, pk.Fast(effort=1 / 32), progress=False)
    assert case.error(solution) < 3e-3
    solution.save(tmp_path)
    loaded = pk.load(tmp_path)
    assert loaded.horizon == np.inf
    np.testing.assert_array_equal(loaded(case.x, t=50), solution(case.x))


def test_monte_carlo_gives_a_mean_exit_time():
    case = models.mean_exit_time()
    estimate = pk.monte_carlo(case.problem, case.x[:2], paths=5_000)
    assert (np.abs(estimate.value - case.values[:2]) < 4 * estimate.standard_error).all()


@pytest.mark.slow
@pytest.mark.parametrize("name", ["dividends", "injections", "brownian_dividends", "mean_exit_time"])
def test_infinite_horizons_at_default_settings(name):
    case = getattr(models, name)()
    assert case.error(pk.solve(case.problem, "fast", progress=False)) < 2e-3


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"discount": 0.0, "boundary": 1.0, "source": 1.0, "reflection": None}, "discounted enough or be sure to exit"),
        ({"discount": 0.0, "domain": None}, "without a discount or a domain"),
        ({"discount": lambda t, x: 0.1 + t}, "does not depend on time"),
        ({"stopping": pk.Stopping(lambda t, x: x[:, 0] - t)}, "does not depend on time"),
    ],
)
def test_an_infinite_horizon_that_cannot_be_solved_is_refused(changes, message):
    with pytest.raises(ValueError, match=message):
        pk.solve(replace(models.dividends().problem, **changes), "fast", progress=False)


def test_payments_that_outgrow_the_discount_are_refused():
    fund = pk.JumpDiffusion(1, lambda t, x: 0.06 * x)
    problem = pk.Problem(fund, np.inf, region=pk.Box(1, 2), discount=0.05, source=lambda t, x: x[:, 0])
    with pytest.raises(ValueError, match="cannot converge"):
        pk.solve(problem, "fast", progress=False)

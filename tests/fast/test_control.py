"""Optimal control against closed forms and finite differences."""

from dataclasses import replace

import numpy as np
import pytest

import pide_keras as pk
from tests import decisions


def test_a_retention_is_found_played_saved_and_resumed(tmp_path):
    case = decisions.excess_of_loss(loading=1.6, aversion=0.4)
    options = {"time_steps": 3, "checkpoints": tmp_path / "work", "progress": False}
    solution = pk.solve(case.problem, pk.Fast(effort=0.1), **options)
    assert case.error(solution) < 2e-3
    assert case.action_error(solution) < 3e-2
    assert len(solution.plot_policy().lines) == 1

    earned = pk.monte_carlo(case.problem, case.x[:2], paths=20_000, policy=solution)
    assert (np.abs(earned.value - case.values[:2]) < 4 * earned.standard_error).all()

    solution.save(tmp_path / "saved")
    np.testing.assert_array_equal(pk.load(tmp_path / "saved").policy(case.x, t=0.4), solution.policy(case.x, t=0.4))

    (tmp_path / "work" / "step-0003.json").unlink()
    resumed = pk.solve(case.problem, pk.Fast(effort=0.1), **options)
    np.testing.assert_array_equal(resumed.policy(case.x), solution.policy(case.x))


@pytest.mark.slow
@pytest.mark.parametrize(
    "name",
    [
        "quota_share",
        "excess_of_loss",
        "portfolio_with_jumps",
        "regulator_of_its_jump_rate",
        "papers_regulator",
        "papers_portfolio",
        "bang_bang",
    ],
)
def test_control_at_default_settings(name):
    case = getattr(decisions, name)()
    solution = pk.solve(case.problem, "fast", progress=False)
    assert case.error(solution) < 2e-3
    assert case.actions is None or case.action_error(solution) < 2e-2


@pytest.mark.slow
def test_the_least_probability_of_ruin():
    case = decisions.least_ruin()
    assert case.error(pk.solve(case.problem, "fast", progress=False)) < 1e-2


@pytest.mark.slow
def test_a_policy_that_is_held_too_long_is_a_warning():
    with pytest.warns(pk.ConvergenceWarning, match="falls short of the best one"):
        pk.solve(
            decisions.bang_bang().problem, pk.Fast(effort=0.05, width=8, scheme_steps=1), time_steps=3, progress=False
        )


def test_bad_control_problems_are_refused_before_training():
    problem = decisions.quota_share().problem
    with pytest.raises(ValueError, match="must be bounded"):
        pk.Control(pk.Box(0, np.inf))
    with pytest.raises(ValueError, match="goal"):
        pk.Control(pk.Box(0, 1), goal="maximise")
    with pytest.raises(ValueError, match=r"drift.*\(t, x, a\)"):
        replace(problem, process=replace(problem.process, drift=lambda t, x: x))
    with pytest.raises(ValueError, match="action"):
        replace(problem, process=pk.JumpDiffusion(1, 1.0, 1.0))
    with pytest.raises(ValueError, match=r"paper recipe.*control"):
        pk.solve(problem, "paper")
    with pytest.raises(ValueError, match="policy=solution"):
        pk.simulate(problem, [1.0])

"""One value with a small correction, from many plain paths and a few with networks."""

from dataclasses import replace

import numpy as np
import pytest
import tensorflow as tf
from scipy import integrate, stats

import pide_keras as pk
from experiments.benchmark.many_dimensions import default_risk
from pide_keras.stepping.grid import with_usual_steps
from pide_keras.stepping.plan import make_plan
from tests.problems import first, one, problem, tfd

pytestmark = pytest.mark.filterwarnings("error::pide_keras.ConvergenceWarning")

ASKED = pk.Fast(tolerance=1e-3)
CHARGED = problem(terminal=first, region=pk.Box(20, 20), nonlinearity=lambda t, x, u, grad: -u / 50)


def solve(made, **options):
    return pk.solve(made, ASKED, progress=False, **options)


def test_default_risk_in_a_hundred_dimensions_takes_few_paths():
    case = default_risk(100)
    solution = solve(case.problem)
    assert solution.report["along_paths"] and solution.report["paths"] < 20_000
    assert case.mean_error(solution) < 1e-3


def test_f_sees_the_value_and_not_the_payoff_under_a_discount():
    """To first order in the charge, u is exp(-r τ) x."""
    made = replace(CHARGED, discount=0.3, nonlinearity=lambda t, x, u, grad: -0.01 * tf.abs(u - x[:, 0] - 1))

    def mean_charge(t):
        left = 1 - np.exp(-0.3 * (1 - t))
        return 0.01 * np.exp(-0.3 * t) * (20 * left + 1)

    solution, charge = solve(made), integrate.quad(mean_charge, 0, 1)[0]
    assert solution.report["along_paths"]
    assert 20 * np.exp(-0.3) - solution(20.0) == pytest.approx(charge, rel=0.03)


def test_the_twin_shows_the_error_of_a_scheme_that_is_not_exact():
    growth = replace(CHARGED, process=pk.JumpDiffusion(1, lambda t, x: x / 2, 0.1))
    with pytest.warns(pk.ConvergenceWarning, match="the steps"):
        pk.solve(growth, replace(ASKED, scheme="euler", scheme_steps=4), progress=False)


def test_the_error_of_the_single_step_is_measured():
    """Along the path f is 0.06 t², whose integral the midpoint rule misses by a twelfth of that factor."""
    made = replace(
        CHARGED, process=pk.JumpDiffusion(1, 1.0), nonlinearity=lambda t, x, u, grad: 0.06 * (x[:, 0] - 20) ** 2
    )
    solution = solve(made)
    assert solution(20.0) == pytest.approx(21.02 - 0.005, abs=1e-4)
    assert solution.report["accuracy"]["steps"] == pytest.approx(0.005 / 21, rel=1e-2)


def test_a_clock_that_rings_on_one_path_in_fifty_thousand_is_not_missed():
    catastrophe = pk.Jumps(2e-5, tfd.Normal(2_000.0, 1.0))
    made = replace(
        CHARGED, process=pk.JumpDiffusion(1, jumps=[catastrophe]), nonlinearity=lambda t, x, u, grad: -u / 1e5
    )
    solution = solve(made)
    assert solution.report["along_paths"] and solution.report["paths"] >= 8 / 2e-5
    assert solution(20.0) == pytest.approx(20.04, rel=1e-3)


def test_an_f_that_is_large_where_the_pilot_never_went_gets_the_usual_regression():
    made = problem(terminal=one, region=pk.Box(0, 0), nonlinearity=lambda t, x, u, grad: 5 * tf.nn.relu(x[:, 0] - 3.5))
    assert make_plan(made, ASKED, 0, None, "midpoint").grid.along_paths

    def mean_source(t):
        return 5 * (t**0.5 * stats.norm.pdf(3.5 / t**0.5) - 3.5 * stats.norm.sf(3.5 / t**0.5))

    solution = solve(made)
    assert not solution.report["along_paths"]
    assert solution(0.0) == pytest.approx(1 + integrate.quad(mean_source, 0, 1)[0], rel=1e-3)


@pytest.mark.parametrize(("bonus", "steps"), [(0.0, 2), (2.0, 4)], ids=["smooth φ", "φ that jumps"])
def test_the_usual_regression_then_starts_with_its_usual_steps(bonus, steps):
    made = replace(CHARGED, terminal=lambda x: x[:, 0] + tf.where(x[:, 0] > 20, bonus, 0.0))
    plan, usual = (make_plan(each, ASKED, 0, None, "midpoint") for each in (made, replace(made, source=0.1)))
    assert plan.grid.along_paths and usual.grid.steps == steps
    assert with_usual_steps(plan.grid, plan.facts) == usual.grid


@pytest.mark.parametrize(
    "changes",
    [
        {"region": pk.Box(2, 2)},  # φ spreads too much beside its mean
        {"source": 1.0},
        {  # u grows from 20 / e to 20, and crosses the zone of the charge at t=0.25
            "process": pk.JumpDiffusion(1),
            "discount": 1.0,
            "nonlinearity": lambda t, x, u, grad: -0.2 * tf.exp(-((u - 9.5) ** 2)),
        },
        {  # the paths cross the zone of the charge between t=0.1 and t=0.3
            "process": pk.JumpDiffusion(1, 10.0, 0.1),
            "nonlinearity": lambda t, x, u, grad: tf.where(tf.abs(x[:, 0] - 22) < 1, -0.5, 0.0),
        },
        {"process": pk.JumpDiffusion(1, volatility=lambda t, x: tf.where(t < 0.3, 1.0, 0.5)[:, None])},
        {"reflection": pk.Reflection(pk.Box(0, np.inf))},
    ],
)
def test_other_small_corrections_get_the_usual_regression(changes):
    assert make_plan(CHARGED, ASKED, 0, None, "midpoint").grid.along_paths
    assert not make_plan(replace(CHARGED, **changes), ASKED, 0, None, "midpoint").grid.along_paths


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("time_steps", [None, 2])
def test_paths_from_a_point_may_drift_far_further_than_they_spread(time_steps):
    made = replace(CHARGED, process=pk.JumpDiffusion(1, 10.0, 1e-3))
    assert solve(made, time_steps=time_steps)(20.0) == pytest.approx(30 * np.exp(-1 / 50), rel=1e-4)


def test_a_payoff_that_is_not_finite_on_rare_paths_is_an_error():
    with pytest.raises(pk.DivergenceError, match="NaN"):
        solve(replace(CHARGED, terminal=lambda x: 20 + tf.sqrt(x[:, 0] - 16.2)))


def test_a_resumed_solve_gives_the_same_value_and_later_times_warn_also_after_loading(tmp_path):
    whole = solve(CHARGED, checkpoints=tmp_path / "steps")
    (tmp_path / "steps" / "step-0002.json").unlink()
    assert solve(CHARGED, checkpoints=tmp_path / "steps")(20.0) == whole(20.0)
    with pytest.raises(pk.StorageError, match="along_paths"):
        solve(CHARGED, checkpoints=tmp_path / "steps", time_steps=1)
    whole.save(tmp_path / "solution")
    with pytest.warns(pk.ExtrapolationWarning, match="give time_steps"):
        assert pk.load(tmp_path / "solution")(20.5, 1.0) == pytest.approx(20.5, rel=0.01)


@pytest.mark.slow
@pytest.mark.parametrize("dim", [10, 100])
def test_default_risk_meets_its_tolerance_on_nineteen_of_twenty_seeds(dim):
    case = default_risk(dim)
    assert sum(case.mean_error(solve(case.problem, seed=seed)) < 1e-3 for seed in range(20)) >= 19

"""A grid's result is an ordinary solution, and a grid says what it cannot do."""

import copy
import pickle

import matplotlib
import numpy as np
import pytest
import tensorflow as tf
from scipy import special

import pide_keras as pk
from pide_keras.grid.budget import Budget
from pide_keras.solution.grid_solver import solve_on_grids
from tests.grid import benchmarks as hard
from tests.problems import problem

matplotlib.use("Agg")
pytestmark = pytest.mark.filterwarnings("error::UserWarning")


@pytest.fixture(scope="module")
def american():
    made = hard.american_put().problem
    return made, pk.solve(made, "grid")


def test_values_and_derivatives_at_later_times_and_where_paths_go():
    process = pk.JumpDiffusion(1, lambda t, s: 0.02 * s, lambda t, s: 0.2 * s)
    made = pk.Problem(process, 10.0, lambda s: tf.nn.relu(100 - s), pk.Box(100, 100), discount=0.02)
    solution, spots = pk.solve(made, "grid"), np.linspace(60, 170, 12)
    for t in (0.0, 1.0, 7.3):
        score = (np.log(spots / 100) + 0.04 * (10 - t)) / (0.2 * (10 - t) ** 0.5)
        gamma = np.exp(-(score**2) / 2) / (spots * 0.2 * (2 * np.pi * (10 - t)) ** 0.5)
        np.testing.assert_allclose(solution(spots, t), hard.black_scholes_put(spots, 10 - t, 0.02), atol=2e-3)
        np.testing.assert_allclose(solution.gradient(spots, t)[:, 0], -special.ndtr(-score), atol=2e-4)
        np.testing.assert_allclose(solution.hessian(spots, t)[:, 0, 0], gamma, rtol=1e-2)
    with pytest.warns(pk.ExtrapolationWarning, match="outside the grid"):
        solution(1e9)
    with pytest.raises(ValueError, match="outside the horizon"):
        solution(100, 11)


def test_an_american_put_knows_where_to_stop_and_earns_its_value_on_paths(american):
    made, solution = american
    assert solution(np.log(100)) == pytest.approx(6.09037, rel=1e-4)
    assert solution.stops(np.log([80, 82, 200])).tolist() == [True, False, False]  # the boundary is at 80.9
    assert solution.stops(np.log([99, 101]), 1.0).tolist() == [True, False]
    value, error = pk.monte_carlo(made, np.log([100]), paths=8_000, policy=solution)
    assert value == pytest.approx(6.09037, abs=4 * error[0])
    assert solution.plot_exercise_region().get_xlim() == (0, 1) and solution.plot_section().lines
    assert 0 < solution.check(made).total < 1e-3


def test_a_bermudan_value_differs_on_the_two_sides_of_a_date():
    solution, spots = pk.solve(hard.american(hard.put, [0.5]), "grid"), np.array([70.0, 100.0])
    waiting = hard.black_scholes_put(spots, 0.5)
    np.testing.assert_allclose(solution(np.log(spots), 0.5001), waiting, atol=5e-3)
    np.testing.assert_allclose(solution(np.log(spots), 0.5), [30, waiting[1]], atol=5e-3)
    assert solution.stops(np.log([70, 70, 100]), [0.5, 0.4, 0.5]).tolist() == [True, False, False]


def test_a_policy_that_jumps_takes_no_action_in_between():
    """The source is convex in the action, so only its bounds can be best."""
    control, x = pk.Control(pk.Box(-1, 1)), np.linspace(0.5, 1.5, 2_001)
    solution = pk.solve(problem(source=lambda t, x, a: a**2 + a * (x - 0.93), control=control), tolerance=1e-2)
    actions = solution.policy(x, 0.3)[:, 0]
    assert np.abs(actions).min() > 0.85 and (np.sign(actions) == np.sign(x - 0.93)).mean() > 0.95


@pytest.mark.slow
def test_paths_follow_a_grids_policy():
    case = hard.bounded_dividends()
    solution = pk.solve(case.problem, pk.Grid(tolerance=1e-3))
    value, error = pk.monte_carlo(case.problem, [2.0], paths=2_000, policy=solution)
    assert value == pytest.approx(case.truth[1], abs=4 * error[0])
    assert solution.plot_policy().lines


@pytest.mark.parametrize("make", [hard.knock_out_call, hard.bounded_dividends, hard.rare_long_lived_state])
def test_it_is_saved_loaded_and_copied_whole(make, american, tmp_path):
    case = make()
    solution = pk.solve(case.problem, pk.Grid(tolerance=1e-2))
    american[1].save(tmp_path)
    solution.save(tmp_path)
    assert sorted(path.suffix for path in tmp_path.glob("[!.]*")) == [".json", ".npz"]
    for twin in (pk.load(tmp_path), pickle.loads(pickle.dumps(solution)), copy.deepcopy(solution)):
        assert np.array_equal(twin(case.x), solution(case.x)) and twin.report == solution.report
        assert case.actions is None or np.array_equal(twin.policy(case.x), solution.policy(case.x))
    arrays = next(tmp_path.glob("*.npz"))
    arrays.write_bytes(arrays.read_bytes()[:300])
    with pytest.raises(pk.StorageError, match="truncated"):
        pk.load(tmp_path)


def test_a_tolerance_that_the_work_does_not_allow_is_a_warning():
    contents, doubts = solve_on_grids(hard.american_put().problem, pk.Grid(tolerance=1e-7), Budget(most_work=1e8))
    assert "did not reach its tolerance" in contents.report["warning"] and not doubts


def test_an_infinite_value_is_no_answer():
    growth = pk.JumpDiffusion(1, lambda t, x: 0.1 * x, lambda t, x: 0.2 * x)
    with pytest.warns(pk.ConvergenceWarning, match="may be infinite"):
        pk.solve(pk.Problem(growth, np.inf, region=pk.Box(1, 2), discount=0.05, source=lambda t, x: x), "grid")
    between_walls = {"region": pk.Box(0, 1), "reflection": pk.Reflection(pk.Box(0, 1)), "source": 1.0}
    for discount in (0.0, -0.1):
        with pytest.raises(pk.DivergenceError):
            pk.solve(pk.Problem(pk.JumpDiffusion(1, 0.0, 1.0), np.inf, discount=discount, **between_walls), "grid")


def test_what_a_recipe_cannot_solve_is_refused_with_the_name_of_one_that_can():
    with pytest.raises(ValueError, match='has 3. Use recipe="fast"'):
        pk.solve(problem(pk.JumpDiffusion(3, volatility=1.0)), "grid")
    many_states = pk.Box([0, 0, 0], [1, 1, 50_000], integers=[2])
    with pytest.raises(ValueError, match='GB.*recipe="fast"'):
        pk.solve(problem(pk.JumpDiffusion(3, volatility=[1.0, 1.0, 0.0]), region=many_states), "grid")
    with pytest.raises(ValueError, match='no step rule for stopping; use recipe="fast"'):
        pk.solve(hard.push_then_sell().problem, "paper")
    with pytest.raises(ValueError, match="tolerance must be between"):
        pk.Grid(tolerance=0)

import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import tensorflow as tf

import pide_keras as pk
from pide_keras.solution.checkpoints import open_checkpoints
from pide_keras.solution.fingerprint import fingerprint
from tests.problems import exit_problem, hitting_probability, plan_for, problem, steered_exit, tfd

pytestmark = pytest.mark.filterwarnings("ignore::pide_keras.ConvergenceWarning")  # two time steps are too few

X = [[0.5], [1.0], [1.5]]
#: What the release that wrote the checkpoints gave at X.
STORED_VALUES = [0.5226011276245117, 0.7623726725578308, 1.162154197692871]
STORED_PAPER_VALUES = [0.6160457730293274, 0.21278899908065796, 0.14159832894802094]


@pytest.fixture
def folder(tmp_path):
    return shutil.copytree(Path(__file__).parents[1] / "data" / "checkpoint_v1_fast", tmp_path / "copy")


def resume(folder, volatility=0.5):
    claims = pk.Jumps(2.0, tfd.Exponential(2.0), lambda t, x, z: -z)
    process = pk.JumpDiffusion(1, lambda t, x: 1 - 0.1 * x, volatility, [claims])
    made = problem(process, terminal=lambda x: x[:, 0] ** 2, nonlinearity=lambda t, x, u, grad: -u)
    return pk.solve(made, pk.Fast(effort=0.1), time_steps=2, checkpoints=folder, progress=False)


def assert_exit_probability(solution):
    """For a small network that was trained anew, on other random numbers than the stored one."""
    truth = hitting_probability(np.ravel(X), 0.2, 1.0)
    # That of a least-squares fit of its 42 weights to 200 batches of 200 labels, each zero or one.
    standard_error = np.sqrt(np.mean(truth * (1 - truth)) * 42 / 200**2)
    assert np.abs(solution(X) - truth).mean() < 2 * standard_error


def test_checkpoints_of_format_one_open_whole_and_continue(folder):
    np.testing.assert_allclose(resume(folder)(X), STORED_VALUES, rtol=1e-6)
    (folder / "step-0004.json").unlink()
    np.testing.assert_allclose(resume(folder)(X), STORED_VALUES, rtol=5e-3)


@pytest.mark.slow
@pytest.mark.parametrize("version", [2, 3])
def test_checkpoints_of_later_formats_open_whole_and_continue(tmp_path, version):
    data = Path(__file__).parents[1] / "data"
    folder = shutil.copytree(data / f"checkpoint_v{version}_fast", tmp_path / "copy")
    stored = pk.load(data / f"solution_v{version}_fast")(X)
    np.testing.assert_allclose(resume(folder)(X), stored, rtol=1e-6)
    (folder / "step-0004.json").unlink()
    np.testing.assert_allclose(resume(folder)(X), stored, rtol=5e-3)


def test_earlier_checkpoints_of_the_paper_recipe_keep_their_order_of_layers(tmp_path):
    folder = shutil.copytree(Path(__file__).parents[1] / "data" / "checkpoint_v3_paper", tmp_path / "copy")

    def resume_paper(**changes):
        recipe = pk.Paper(steps=200, width=4, batch_size=200, **changes)
        return pk.solve(exit_problem(pk.JumpDiffusion(1, 0.2, 1.0)), recipe, checkpoints=folder, progress=False)

    np.testing.assert_allclose(resume_paper()(X), STORED_PAPER_VALUES, rtol=1e-5)
    with pytest.raises(pk.StorageError, match="activate_first was False, is True"):
        resume_paper(activate_first=True)
    (folder / "step-0000.json").unlink()
    again = resume_paper()
    assert not again.networks[0].activate_first
    assert_exit_probability(again)


def test_checkpoints_of_format_four_keep_their_even_steps_at_a_boundary():
    folder, recipe = Path(__file__).parents[1] / "data" / "checkpoint_v4_boundary", pk.Fast(effort=0.04, width=4)
    fresh = plan_for(steered_exit(-1.0), recipe)
    plan, store = open_checkpoints(folder, fresh, recipe, None)
    assert plan.grid.times == (0.0, 0.5, 1.0) != fresh.grid.times
    assert [store.get(index).time for index in range(5)] == [1.0, 0.75, 0.5, 0.25, 0.0]

    wider = replace(fresh, recipe=replace(fresh.recipe, width=8))
    assert open_checkpoints(folder, wider, recipe, None, refining=True)[0].recipe.width == 4
    with pytest.raises(pk.StorageError, match="width was 4, is 8"):
        open_checkpoints(folder, wider, recipe, None)


def test_checkpoints_of_format_five_continue_on_their_odd_number_of_steps(tmp_path):
    folder = shutil.copytree(Path(__file__).parents[1] / "data" / "checkpoint_v5_tolerance", tmp_path / "copy")
    made, recipe = problem(nonlinearity=lambda t, x, u, grad: -u / 4), pk.Fast(tolerance=1e-3, width=2)
    assert plan_for(made, recipe).grid.steps == 4
    stored = {path: path.read_bytes() for path in folder.iterdir()}
    solution = pk.solve(made, recipe, checkpoints=folder, progress=False)
    assert solution.report["time_steps"] == 5
    assert all(path.read_bytes() == content for path, content in stored.items())
    np.testing.assert_allclose(solution(X), np.exp(-1 / 4) * (1 + np.square(X)[:, 0]), rtol=1e-3)


def test_checkpoints_of_format_six_continue_on_their_four_steps(tmp_path):
    folder = shutil.copytree(Path(__file__).parents[1] / "data" / "checkpoint_v6_point", tmp_path / "copy")
    made = problem(region=pk.Box(5, 5), nonlinearity=lambda t, x, u, grad: -u / 100)
    recipe = pk.Fast(tolerance=1e-3, width=2)
    stored = {path: path.read_bytes() for path in folder.iterdir()}
    solution = pk.solve(made, recipe, checkpoints=folder, progress=False)
    assert solution.report["time_steps"] == 4
    assert all(path.read_bytes() == content for path, content in stored.items())
    assert solution(5.0) == pytest.approx(26 * np.exp(-1 / 100), rel=1e-3)


def test_checkpoints_of_format_seven_continue_on_their_two_steps(tmp_path):
    folder = shutil.copytree(Path(__file__).parents[1] / "data" / "checkpoint_v7_point", tmp_path / "copy")
    made = problem(region=pk.Box(5, 5), nonlinearity=lambda t, x, u, grad: -u / 200)
    recipe = pk.Fast(tolerance=1e-3, width=2)
    stored = {path: path.read_bytes() for path in folder.iterdir()}
    solution = pk.solve(made, recipe, checkpoints=folder, progress=False)
    assert not solution.report["along_paths"] and solution.report["time_steps"] == 2
    assert all(path.read_bytes() == content for path, content in stored.items())
    assert solution(5.0) == pytest.approx(26 * np.exp(-1 / 200), rel=1e-3)


def test_checkpoints_of_format_eight_continue_along_paths(tmp_path):
    folder = shutil.copytree(Path(__file__).parents[1] / "data" / "checkpoint_v8_along_paths", tmp_path / "copy")
    made = problem(region=pk.Box(5, 5), nonlinearity=lambda t, x, u, grad: -u / 200)
    stored = {path: path.read_bytes() for path in folder.iterdir()}
    solution = pk.solve(made, pk.Fast(tolerance=1e-3, width=2), checkpoints=folder, progress=False)
    assert solution.report["along_paths"]
    solution.save(tmp_path / "solution")
    with pytest.warns(pk.ExtrapolationWarning, match="give time_steps"):
        pk.load(tmp_path / "solution")(5.0, 0.5)
    with pytest.raises(pk.StorageError, match="along_paths"):
        pk.solve(made, pk.Fast(tolerance=1e-3, width=2), time_steps=1, checkpoints=folder, progress=False)
    assert all(path.read_bytes() == content for path, content in stored.items())
    assert solution(5.0) == pytest.approx(26 * np.exp(-1 / 200), rel=1e-3)


def test_checkpoints_of_format_nine_open_whole_and_continue(tmp_path):
    def put(x):
        return tf.nn.relu(1.2 - x[:, 0])

    right = pk.Stopping(lambda t, x: put(x), [0.5, 1.0])
    bermudan = problem(pk.JumpDiffusion(1, 0.0, 0.3), terminal=put, discount=0.1, stopping=right)
    data = Path(__file__).parents[1] / "data"
    folder = shutil.copytree(data / "checkpoint_v9_stopping", tmp_path / "stopping")
    max(folder.glob("step-*.json")).unlink()
    solution = pk.solve(bermudan, pk.Fast(effort=0.05, width=4), time_steps=2, checkpoints=folder, progress=False)
    np.testing.assert_allclose(solution(X), pk.load(data / "solution_v4_stopping")(X), atol=2e-3)

    folder = shutil.copytree(data / "checkpoint_v9_paper", tmp_path / "paper")
    made, recipe = exit_problem(pk.JumpDiffusion(1, 0.2, 1.0)), pk.Paper(steps=200, width=4, batch_size=200)
    stored = pk.load(data / "solution_v4_paper")(X)
    np.testing.assert_allclose(pk.solve(made, recipe, checkpoints=folder, progress=False)(X), stored, rtol=1e-5)
    (folder / "step-0000.json").unlink()
    assert_exit_probability(pk.solve(made, recipe, checkpoints=folder, progress=False))


def test_checkpoints_of_format_ten_continue_with_the_explicit_rule_at_a_boundary(tmp_path):
    folder = shutil.copytree(Path(__file__).parents[1] / "data" / "checkpoint_v10_paper_boundary", tmp_path / "copy")
    made = exit_problem(pk.JumpDiffusion(1, 0.2, 1.0), nonlinearity=lambda t, x, u, grad: -0.5 * grad[:, 0] ** 2)
    recipe, options = pk.Paper(steps=50, width=4, batch_size=256), {"time_steps": 2, "rule": "endpoint"}
    solution = pk.solve(made, recipe, checkpoints=folder, progress=False, **options)
    x = np.array([[0.6], [1.0], [1.4]])
    np.testing.assert_allclose(solution.networks[0].at(x), [0.5473644, 0.2973750, -0.0404708], atol=1e-5)
    assert "unstable" in solution.report["warning"]
    with pytest.raises(pk.StorageError, match="drift_change was False, is True"):
        pk.solve(made, replace(recipe, drift_change=True), checkpoints=folder, progress=False, **options)


@pytest.mark.parametrize(
    ("recipe", "values"),
    [
        (pk.Fast(effort=0.05, width=4), [0.2119603, 0.0797323, 0.0214367]),
        (pk.Paper(steps=200, width=4, batch_size=200), [0.2141205, 0.0793495, 0.0199935]),
    ],
)
def test_checkpoints_of_format_ten_open_although_their_face_is_never_reached(recipe, values, tmp_path):
    stored = Path(__file__).parents[1] / "data" / f"checkpoint_v10_{recipe.name}_unreached_face"
    share = pk.JumpDiffusion(1, 0.0, lambda t, s: 0.2 * s)
    made = exit_problem(share, terminal=lambda s: tf.nn.relu(1 - s[:, 0]), region=pk.Box(0.8, 1.2))
    solution = pk.solve(made, recipe, checkpoints=shutil.copytree(stored, tmp_path / "copy"), progress=False)
    np.testing.assert_allclose(solution([0.8, 1.0, 1.2]), values, atol=1e-5)


def test_checkpoints_of_format_one_still_refuse_another_problem(folder):
    with pytest.raises(pk.StorageError, match="problem.volatility differs"):
        resume(folder, volatility=0.6)


def test_problems_that_differ_only_far_from_the_region_are_told_apart():
    def far(retention, tail):
        law = tfd.Mixture(tfd.Categorical(probs=[1 - 1e-6, 1e-6]), [tfd.Exponential(1.0), tfd.Pareto(tail, 1.0)])
        process = pk.JumpDiffusion(1, jumps=[pk.Jumps(1.0, law)])
        return fingerprint(problem(process, terminal=lambda x: tf.nn.relu(x[:, 0] - retention)))

    assert far(500, 2.0) == far(500, 2.0)
    assert far(500, 2.0)["terminal"] != far(600, 2.0)["terminal"]
    assert far(500, 2.0)["jumps"] != far(500, 3.0)["jumps"]

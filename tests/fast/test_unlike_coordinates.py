"""Many coordinates that are not alike, on other draws than the benchmark's."""

import numpy as np
import pytest
import tensorflow as tf
from scipy import special

import pide_keras as pk
from experiments.benchmark import families, family_tables
from experiments.references.families import options
from pide_keras.analysis.facts import analyse
from tests.problems import problem

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

MIXING = np.float32([[0.2, 0.0], [0.1, 0.3]])


@pytest.mark.parametrize(
    ("drift", "volatility", "scaled"),
    [
        (lambda t, x: 0.1 * x, lambda t, x: x[:, :, None] * MIXING, [True, True]),
        (0.0, lambda t, x: tf.linalg.diag(x) @ MIXING, [True, True]),
        (lambda t, x: x * [0.1, 0] + [0, 1], lambda t, x: x * [0.2, 0] + [0, 1], [True, False]),
        (0.0, lambda t, x: x * x[:, 1:] * [1, 0], [True, False]),  # the second never moves
        (0.1, lambda t, x: 0.2 * x, None),
        (lambda t, x: x @ MIXING, lambda t, x: 0.2 * x, None),
        (0.0, lambda t, x: 0.2 * tf.abs(x), None),
        (0.0, lambda t, x: x * x[:, 1:], None),
        (0.0, lambda t, x: x * t[:, None], None),
    ],
)
def test_only_a_lognormal_process_is_proved_to_be_one(drift, volatility, scaled):
    lognormal = analyse(problem(pk.JumpDiffusion(2, drift, volatility))).proved.lognormal
    assert (lognormal and lognormal.scaled.tolist()) == scaled


def check(case):
    solution = pk.solve(case.problem, pk.Fast(tolerance=case.tolerance), progress=False)
    assert case.mean_error(solution) < case.tolerance
    return solution


def test_a_book_of_options_with_its_deltas():
    case = families.book(12, np.random.default_rng(50))
    solution = check(case)
    assert case.gradient_error(solution) < min(1e-2, 3 * solution.report["accuracy"]["gradient"])


def test_the_tables_name_every_family():
    assert tuple(families.FAMILIES) == family_tables.NAMES


@pytest.mark.slow
def test_ruin_of_any_of_eight_lines_with_shocks():
    check(families.lines(8, np.random.default_rng(50), shocks=0.1))


@pytest.mark.slow
def test_digitals_on_stocks_that_default_beside_a_spread_that_does_not():
    """Shared paths must be scaled in seven coordinates and shifted in the last, and a jump must scale too."""
    volatilities, is_stock = np.float32([*np.linspace(0.15, 0.4, 7), 8]), np.float32(np.arange(8) < 7)
    defaults = pk.Jumps(0.05, 1.0, lambda t, x, z: -z * x * is_stock, per_coordinate=True)
    process = pk.JumpDiffusion(8, 0.0, lambda t, x: volatilities * (x * is_stock + 1 * (1 - is_stock)), [defaults])
    made = pk.Problem(process, 1.0, lambda x: tf.reduce_sum(tf.cast(x > 100, x.dtype), 1), pk.Box([80] * 8, [120] * 8))
    x = np.random.default_rng(0).uniform(80, 120, (200, 8))
    prices, deltas = options(x[:, :7], 100, 1, volatilities[:7], 0)
    truth = np.exp(-0.05) * np.sum(x[:, :7] * deltas - prices, axis=1) / 100 + special.ndtr((x[:, 7] - 100) / 8)
    check(families.Case(made, x, truth, 2e-3))


@pytest.mark.slow
def test_a_bermudan_value_in_many_dimensions_is_close_to_what_its_rule_earns():
    made = families.max_call_on(np.linspace(0.1, 0.6, 30), 90.0)
    solution, x = pk.solve(made, pk.Fast(tolerance=1e-2), progress=False), made.region.lower[None]
    played, error = pk.monte_carlo(made, x, paths=400_000, policy=solution)
    assert abs(solution(x) - played) < solution.report["accuracy"]["total"] * played + 2 * error


@pytest.mark.slow
def test_steering_along_ridges_in_many_dimensions_with_the_gradient():
    case = families.targets(16, np.random.default_rng(50))
    solution = check(case)
    assert case.gradient_error(solution) < min(2e-2, 3 * solution.report["accuracy"]["gradient"])
    # Six targets span five directions, and a fit with all sixteen takes three times as long.
    assert np.linalg.matrix_rank(solution.networks[0].first.kernel.numpy(), 1e-4) == 5

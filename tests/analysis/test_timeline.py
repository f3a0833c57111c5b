"""Functions of time, through the pricer and the solver, against integrals that are known."""

import numpy as np
import pytest
import tensorflow as tf
from scipy import integrate, special

import pide_keras as pk
from pide_keras.analysis.facts import analyse
from tests.ordinary_inputs import during
from tests.problems import QUICK, assert_priced, exit_problem, first, grid, one, problem, tfd, zero

STILL = pk.JumpDiffusion(1)


def test_breaks_are_located_to_the_last_digit_and_a_smooth_function_has_none():
    stepping = analyse(problem(discount=lambda t, x: tf.sin(t) + during(t, 0.3, 0.3002) + tf.floor(2 * t)))
    np.testing.assert_allclose(stepping.measured.timeline.breaks, [0.3, 0.3002, 0.5], atol=1e-7)
    assert not analyse(problem(horizon=40.0, discount=lambda t, x: tf.cos(2 * np.pi * t))).measured.timeline.breaks.size


def test_named_breaks_reveal_an_event_that_the_scan_steps_over():
    def value(**named):
        made = problem(STILL, terminal=one, discount=lambda t, x: 1e8 * during(t, 0.4, 0.4 + 1e-8), **named)
        return pk.monte_carlo(made, [[1.0]], paths=2).value[0]

    assert value(dtype="float64", breaks=[0.4, 0.4 + 1e-8, 7.0]) == pytest.approx(np.exp(-1), rel=1e-6)


@pytest.mark.parametrize("breaks", [[-1.0], [[0.5]], "noon", [np.nan]])
def test_breaks_must_be_times(breaks):
    with pytest.raises(ValueError, match="breaks"):
        problem(breaks=breaks)


def test_an_annuity_with_gompertz_mortality_and_indexed_payments_is_exact_to_four_digits():
    def survival(t):
        return np.exp(-0.03 * t - 0.005 * np.expm1(0.1 * t) / 0.1)

    made = problem(
        STILL,
        horizon=40.0,
        terminal=zero,
        discount=lambda t, x: 0.03 + 0.005 * tf.exp(0.1 * t),
        source=lambda t, x: 1.02 ** tf.floor(t) * (1 + 0.5 * tf.sin(2 * np.pi * t)),
    )
    years = (integrate.quad(lambda t: survival(t) * (1 + 0.5 * np.sin(2 * np.pi * t)), n, n + 1)[0] for n in range(40))
    truth = sum(1.02**n * year for n, year in enumerate(years))
    assert pk.monte_carlo(made, [[1.0]], paths=2).value[0] == pytest.approx(truth, rel=1e-4)


@pytest.mark.parametrize("scheme", ["bridge", "euler"])
def test_claims_that_inflate_every_year_and_come_in_a_short_season(scheme):
    claims = pk.Jumps(
        lambda t, x: 1 + 50 * during(t % 1, 0.9, 0.92),
        tfd.Gamma(2.0, 1.0),
        lambda t, x, z: z * 1.5 ** tf.floor(t)[:, None],
    )
    made = problem(pk.JumpDiffusion(1, jumps=[claims]), horizon=3.0, terminal=first)
    assert_priced(made, [[0.0]], [2 * 2 * (1 + 1.5 + 2.25)], scheme=scheme)


def test_a_rebate_that_is_paid_only_for_an_exit_within_a_window():
    made = exit_problem(None, boundary=lambda t, x: during(t, 0.25, 0.3))
    truth = 2 * special.ndtr(-0.5 / np.sqrt(0.3)) - 2 * special.ndtr(-0.5 / np.sqrt(0.25))
    assert_priced(made, [[0.5]], [truth])


def test_the_time_grid_follows_a_short_event_in_f_and_is_saved(tmp_path):
    made = problem(STILL, terminal=first, nonlinearity=lambda t, x, u, grad: -(0.1 + 10 * during(t, 0.52, 0.53)) * u)
    pk.solve(made, QUICK, progress=False).save(tmp_path)
    solution = pk.load(tmp_path)
    for t, exposure in ((0.0, 0.2), (0.515, 0.1485), (0.525, 0.0975), (0.535, 0.0465)):
        np.testing.assert_allclose(solution(grid(), t), grid()[:, 0] * np.exp(-exposure), rtol=1e-4)


def test_a_function_that_changes_too_often_is_a_warning():
    made = problem(STILL, terminal=one, discount=lambda t, x: tf.cos(40_000 * t))
    with pytest.warns(pk.ConvergenceWarning, match="changes too often"):
        pk.monte_carlo(made, [[1.0]], paths=2)

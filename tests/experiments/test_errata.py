"""Each test shows that the printed statement fails, and that the corrected one holds."""

import numpy as np
import pytest
import tensorflow as tf

from experiments.references import portfolio as portfolio_form
from experiments.references import regulator as regulator_form
from experiments.studies import portfolio, regulator, ruin
from tests.experiments.test_references import portfolio_residual


def test_portfolio_terminal_condition_is_linear_in_equity():
    model, x = portfolio.Parameters(), np.array([[2.0, 3.0]])
    at_horizon = portfolio_form.value(model, 1.0, x)
    assert at_horizon == pytest.approx(portfolio.problem(model).terminal(tf.constant(x)).numpy())
    assert at_horizon == pytest.approx(3 - 0.4)
    assert at_horizon != pytest.approx(3**2 - 0.4)


def test_claims_lower_the_equity():
    model = portfolio.Parameters()
    assert portfolio_residual(model, claim_sign=-1) == pytest.approx(0, abs=1e-6)
    assert abs(portfolio_residual(model, claim_sign=+1)) > 1


@pytest.mark.parametrize(("kappa", "gamma"), [(0.1, 0.1), (0.3, 0.2)])
def test_printed_h0_is_too_low_by_a_constant(kappa, gamma):
    model = portfolio.Parameters(transaction_cost=kappa, liquidation_cost=gamma)
    t, alpha, a = np.linspace(0, 1, 5), 0.3, 1 + kappa / gamma
    c = alpha * (a - 0.5)
    quartic = t**4 / 12 - a * t**3 / 3 + 2 * a**3 * (t - a) / 3
    printed = (alpha**2 * quartic + alpha * c * (2 * a**2 + t**2 - 2 * a * t) - c**2) / (4 * kappa * (a - t))
    np.testing.assert_allclose(portfolio_form.coefficients(model, t)[0] - printed, alpha**2 * kappa**2 / (6 * gamma**3))


@pytest.mark.parametrize(("theta", "holds"), [(1.0, True), (4.0, False)])
def test_printed_b_holds_only_for_a_unit_control_cost(theta, holds):
    root = np.sqrt(theta)
    kappa = (0.5 - root) / (0.5 + root) * np.exp(-2 / root)
    printed = root * 0.36 * (1 + np.log((1 - kappa) / (1 - kappa * np.exp(2))))
    b = regulator_form.coefficients(regulator.Parameters(dim=1, control_cost=theta), 0.0)[1][0]
    corrected = root * 0.36 * (1 + root * np.log((1 - kappa) / (1 - kappa * np.exp(2 / root))))
    assert b == pytest.approx(corrected)
    assert (b == pytest.approx(printed)) == holds


def test_ruin_has_four_clocks_and_the_last_moves_two_lines():
    separate, catastrophe = ruin.problem(ruin.Parameters()).process.jumps
    assert [*separate.intensity, catastrophe.intensity] == [2, 2, 10, 1]
    assert catastrophe.effect(None, None, tf.constant([[1.0, 2.0]])).numpy().tolist() == [[0, -1, -2]]

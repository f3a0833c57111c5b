"""The references against independent values, and the closed forms in their own equations."""

import numpy as np
import pytest
from scipy import special, stats

from experiments.references import aggregate, outside, strategy
from experiments.references import constrained as finite_differences
from experiments.references import portfolio as portfolio_form
from experiments.references import regulator as regulator_form
from experiments.references.ruin import probability
from experiments.references.stoploss import price
from experiments.studies import constrained, portfolio, regulator, ruin, stoploss
from tests.problems import assert_priced


def derivative(function, t, step=1e-5):
    return (np.array(function(t + step)) - np.array(function(t - step))) / (2 * step)


def test_stoploss_price_at_the_papers_parameters():
    """From a separate transform solver, extrapolated from two grids that agree to 2e-5."""
    x = np.array([[0, 90], [0, 130], [30, 90], [30, 130]], float)
    np.testing.assert_allclose(price(stoploss.Parameters(), x), [7.527884, 33.83427, 32.1953, 63.60835], rtol=2e-5)


def test_stoploss_price_at_a_constant_intensity_is_a_poisson_mixture():
    model = stoploss.Parameters(mean_reversion=0, intensity_volatility=0, claim_shape=2, claim_rate=3, retention=8)
    counts = np.arange(1, 60)
    layers = 2 * counts / 3 * stats.gamma.sf(21, 2 * counts + 1) - 7 * stats.gamma.sf(21, 2 * counts)
    assert price(model, np.array([[1.0, 10.0]]))[0] == pytest.approx(stats.poisson.pmf(counts, 10) @ layers, rel=1e-6)


@pytest.mark.slow
def test_stoploss_model_and_reference_agree_at_other_parameters():
    model = stoploss.Parameters(2.0, 20.0, 0.6, 0.5, 0.25, 50.0, 1.5, (0, 10), (10, 30))
    x = np.array([[0.0, 10.0], [10.0, 10.0], [5.0, 30.0]])
    assert_priced(stoploss.problem(model), x, price(model, x), paths=400_000, share_paths=True)


def test_ruin_probability_at_the_papers_parameters():
    """From a separate simulation of 10^8 exact paths, with standard errors below 4e-5."""
    x = np.array([[3, 3, 3], [0.1, 3, 3], [3, 0.1, 3], [3, 3, 0.1]])
    values, errors = probability(ruin.Parameters(), x, 10**6)
    assert np.all(np.abs(values - [0.7016421, 0.8378626, 0.8597946, 0.9002022]) < 4 * errors)


def test_ruin_model_and_reference_agree_at_other_parameters():
    model = ruin.Parameters(
        (1.0, 0.5, 2.0), (3.0, 8.0, 5.0), (1.0, 0.5, 3.0, 2.0), claim_rate=(2.0, 1.0, 3.0, 1.0, 0.5)
    )
    x = np.array([[1.0, 2.0, 4.0], [4.0, 0.5, 2.0]])
    values, errors = probability(model, x, 10**6)
    assert_priced(ruin.problem(model), x, values, share_paths=True, bias=4 * errors)


@pytest.mark.parametrize("theta", [1.0, (0.25, 1.0, 4.0)])
def test_regulator_closed_form_solves_its_equation(theta):
    model = regulator.Parameters(2.0, 3, (0.1, 0.5, 0.0), theta, (0.5, 1.0, 3.0), 4.0, (0.4, 1.0, 2.0), 2.0)
    x, jumps = np.array([[0.3, -1.0, 2.0]]), [stats.gamma(shape, scale=0.5) for shape in model.jump_shape]
    for t in (0.0, 1.3):
        residual = derivative(lambda t: regulator_form.value(model, t, x), t)[0]
        for axis, law in enumerate(jumps):

            def along(shift, t=t, axis=axis):
                return regulator_form.value(model, t, x + shift * np.eye(3)[axis])[0]

            slope, curvature = (along(1) - along(-1)) / 2, along(1) - 2 * along(0) + along(-1)
            residual += model.volatility[axis] ** 2 / 2 * curvature + 4 * (
                law.expect(along) - along(0) - law.mean() * slope
            )
            residual += x[0, axis] ** 2 - slope**2 / (4 * np.broadcast_to(theta, 3)[axis])
        assert residual == pytest.approx(0, abs=1e-5)
    assert regulator_form.value(model, 2.0, x) == pytest.approx(x**2 @ model.terminal_cost)


def portfolio_residual(model, claim_sign):
    q, e, t = -1.5, 2.0, 0.3

    def u(t=t, q=q, e=e):
        return portfolio_form.value(model, t, np.array([[q, e]]))[0]

    slope_q, slope_e = (u(q=q + 1) - u(q=q - 1)) / 2, (u(e=e + 1) - u(e=e - 1)) / 2
    claims = stats.gamma(model.claim_shape, scale=1 / model.claim_rate).expect(
        lambda z: u(e=e + claim_sign * q * z) - u()
    )
    trading = slope_q**2 / (4 * model.transaction_cost * slope_e)
    return derivative(u, t) + q * model.premium * slope_e + model.intensity * claims + trading


@pytest.mark.parametrize(
    "model", [portfolio.Parameters(), portfolio.Parameters(0.3, 0.0, 0.7, 2.0, 1.0, 2.0, 3.0, 2.5)]
)
def test_portfolio_closed_form_solves_its_equation(model):
    assert portfolio_residual(model, claim_sign=-1) == pytest.approx(0, abs=1e-6)
    assert portfolio_form.coefficients(model, model.horizon) == pytest.approx((0, 0, 2 * model.liquidation_cost))


@pytest.mark.parametrize(
    ("rule", "steps", "a", "b", "h"),
    [
        ("endpoint", 10, 0.926677, 0.283801, (0.043150, 0.230765, 0.096343)),
        ("midpoint", 20, 0.913515, 0.272237, (0.046845, 0.224953, 0.100050)),
    ],
)
def test_each_rules_exact_result(rule, steps, a, b, h):
    """From a separate recursion on the quadratics' coefficients."""
    values = regulator_form.scheme_values(regulator.Parameters(dim=1), rule, steps, np.array([[0.0], [1.0]]))[0]
    np.testing.assert_allclose(values, [b, a + b], atol=2e-6)
    q = np.array([-1.0, 0.0, 1.0])
    values = portfolio_form.scheme_values(portfolio.Parameters(), rule, steps, np.stack([q, 0 * q], 1))[0]
    np.testing.assert_allclose(values, h[0] + h[1] * q - h[2] * q**2 / 2, atol=2e-6)


def test_constrained_grid_at_the_papers_parameters():
    """From a separate upwind solver, good to 1e-3 in the value and 1e-2 in the rate."""
    x = np.array([[-3.75, 4], [-2, 4], [3.5, 4], [2, 2.25], [2, 3]])
    value, rate = finite_differences.value_and_rate(constrained.Parameters(), x, resolution=60)
    np.testing.assert_allclose(value, [2.411, 3.3969, 4.1322, 2.4437, 3.2705], atol=3e-3)
    np.testing.assert_allclose(rate[1:], [2.125, -1.1033, -0.8066, -0.188], atol=0.03)


def test_simulated_liquidation_matches_a_brownian_passage_probability():
    model = constrained.Parameters(volatility=1.0, premium=0.0, intensity=0.0)
    result = strategy.simulate(model, lambda t, x: 0 * x[:, 0], np.array([[1.0, 2.0]]), 20_000, steps=20)
    assert abs(result["liquidation"][0] - 2 * stats.norm.sf(1)) < 4 * result["liquidation_error"][0]


def test_outside_values_match_separately_computed_ones():
    spots = np.array([90.0, 100.0, 110.0])
    merton = outside.Market(0.25, 0.05, 0.15, 0.1, outside.MertonJumps(-0.9, 0.45))
    kou = merton._replace(jumps=outside.KouJumps(0.3445, 3.0465, 3.0775))
    barrier = outside.Market(1.0, 0.05, 0.2, 3.0, outside.KouJumps(0.3, 50.0, 25.0))
    for ours, theirs in (
        (outside.call(merton, spots, 100) - spots + 100 * merton.bond, [9.285418, 3.149026, 1.401186]),
        (outside.call(kou, spots, 100), [0.672677, 3.973479, 11.794583]),
        (outside.up_and_out_call(barrier, spots[1:2], 100, 120), [1.040582]),
        (outside.finite_time_ruin(np.array([1.0, 5.0, 10.0]), 1.1, 10.0), [0.612576, 0.190567, 0.031903]),
        ([outside.hamilton_jacobi_bellman(strength, 100, 1.0) for strength in (1, 10)], [4.590162, 4.492930]),
        (10 * outside.allen_cahn(100, 0.3), 0.527814),
    ):
        np.testing.assert_allclose(ours, theirs, atol=1.5e-6)


def test_the_hjb_value_counts_paths_far_out_in_the_tail():
    """E (1 + χ²)^-λ is a confluent hypergeometric function, here for |X_T|² = 2 χ² with 100 degrees of freedom."""
    truth = -np.log(2**50 * 4.0**-50 * special.hyperu(50, 1, 0.25)) / 50
    assert outside.hamilton_jacobi_bellman(50, dim=100, horizon=1.0) == pytest.approx(truth, rel=1e-6)


def test_the_stop_loss_transform_agrees_with_a_poisson_sum_of_gamma_laws():
    counts, level = np.arange(1, 120), 20.0
    excess = counts * special.gammaincc(counts + 1, level) - level * special.gammaincc(counts, level)
    premium = aggregate.stop_loss(lambda z: np.exp(-z), 1.0, 16.0, np.array([level]))
    assert premium[0] == pytest.approx(stats.poisson.pmf(counts, 16) @ excess, rel=1e-6)

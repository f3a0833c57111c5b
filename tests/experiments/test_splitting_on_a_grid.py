import numpy as np

from experiments.references import portfolio, splitting
from experiments.studies import constrained


def test_without_a_penalty_the_grid_gives_the_midpoint_rules_own_unconstrained_result(monkeypatch):
    monkeypatch.setattr(splitting, "PATHS", 500)
    model = constrained.Parameters(penalty=0.0)
    x = constrained.points(model)
    x = x[x[:, 1] - np.abs(x[:, 0]) > 2]
    value, _ = splitting.Splitting(model, 10).value_and_rate(splitting.Choices(1.0, 1.0, np.inf, 0.0), x)
    np.testing.assert_allclose(value, portfolio.scheme_values(model, "midpoint", 10, x)[0], atol=2e-3)


def test_fewer_looks_miss_more_exits_and_so_pay_less_of_the_penalty(monkeypatch):
    monkeypatch.setattr(splitting, "PATHS", 500)
    model, choices = constrained.Parameters(), splitting.Choices(1.0, 2.0, 1.0, 0.0)
    near_the_boundary = np.array([[2.0, 2.05]])
    always, often, seldom = (
        splitting.Splitting(model, 2, looks).value_and_rate(choices, near_the_boundary)[0] for looks in (None, 10, 2)
    )
    assert always < often < seldom < portfolio.value(model, 0.0, near_the_boundary)

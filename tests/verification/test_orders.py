"""The error of the steps, from changes whose true order is known."""

import pytest

from pide_keras.verification.orders import Change, concealed_error, error_of_steps, observed_order


def changes(order, *ratios):
    """Of a method whose error is one."""
    return [Change(ratio, abs(ratio**order - 1)) for ratio in ratios]


@pytest.mark.parametrize("order", [0.5, 0.8, 1.0, 2.0])
@pytest.mark.parametrize("ratios", [(4, 2), (3.3, 1.5), (2, 0.5)])
def test_two_changes_give_the_order_and_the_error(order, ratios):
    assert observed_order(changes(order, *ratios)) == pytest.approx(order)
    assert error_of_steps(changes(order, *ratios)) == pytest.approx(1)


@pytest.mark.parametrize("order", [0.5, 1.0, 2.0, 3.0])
@pytest.mark.parametrize("ratios", [(4,), (2,), (0.5,), (4, 2)])
def test_the_error_is_never_understated(order, ratios):
    assert error_of_steps(changes(order, *ratios)) >= 1 - 1e-9


def test_a_twin_that_agrees_by_chance_does_not_hide_one_that_differs():
    assert error_of_steps([Change(3, 220), Change(2, 16)]) == pytest.approx(220 / 8)


@pytest.mark.parametrize("ratio", [4, 2, 1.5, 0.5])
def test_an_error_that_hides_in_the_noise_of_a_twin_is_still_bounded(ratio):
    (true,) = changes(0.5, ratio)
    seen = Change(ratio, 0.0, put_down_to_noise=true.size)
    assert true.size + concealed_error([seen]) == pytest.approx(1)


def test_a_twin_with_much_longer_steps_leaves_nothing_concealed():
    assert concealed_error([Change(4, 0.0, 1.0), Change(2, 0.0, 1.0)]) == 0

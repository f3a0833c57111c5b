"""At the times that the user names, and in each whole-number state."""

import numpy as np
import pytest
import tensorflow as tf

import pide_keras as pk
from experiments.references.families import options
from tests.grid import benchmarks

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


@pytest.mark.parametrize("recipe", [pk.Fast(tolerance=3e-3), pk.Grid(tolerance=1e-4)])
def test_shortly_before_a_put_expires(recipe):
    solution = pk.solve(benchmarks.option(benchmarks.put), recipe, times=[0.97], progress=False)
    spots = np.geomspace(80, 120, 41)
    truth = options(spots, 100, -1, 0.2 * 0.03**0.5, 0.05 * 0.03)[0]
    with pytest.warns(pk.ExtrapolationWarning, match="too small"):  # those far out of the money
        values = solution(np.log(spots), 0.97)
    assert np.abs(values - truth).mean() < recipe.tolerance * truth.mean()


def test_a_time_beyond_the_horizon_is_refused():
    with pytest.raises(ValueError, match="beyond the horizon"):
        pk.solve(benchmarks.option(benchmarks.put), "fast", times=[2.0])


@pytest.mark.parametrize("recipe", [pytest.param(pk.Fast(tolerance=5e-3), marks=pytest.mark.slow), pk.Grid(1e-3)])
def test_a_large_disabled_reserve_does_not_hide_a_small_active_one(recipe):
    """x = (rate of interest, whether disabled). The disabled get 1 a year, and the active pay a premium of 0.03."""
    disablement = pk.Jumps(lambda t, x: 0.01 * (1 - x[:, 1]), 1.0, lambda t, x, z: z * [0.0, 1.0])
    made = pk.Problem(
        pk.JumpDiffusion(2, jumps=[disablement]),
        20.0,
        lambda x: 0.0,
        pk.Box([0.01, 0], [0.06, 1], integers=[1]),
        discount=lambda t, x: x[:, 0],
        source=lambda t, x: tf.where(x[:, 1] > 0.5, 1.0, -0.03),
    )

    def active(rate):
        certain, while_active = (-np.expm1(-20 * each) / each for each in (rate, rate + 0.01))
        return certain - 1.03 * while_active

    solution, rates = pk.solve(made, recipe, progress=False), np.linspace(0.012, 0.058, 24)
    x = np.column_stack([rates, 0 * rates])
    assert np.abs(solution(x) - active(rates)).mean() < recipe.tolerance * active(rates).mean()
    slopes = (active(rates + 1e-5) - active(rates - 1e-5)) / 2e-5
    assert np.abs(solution.gradient(x)[:, 0] / slopes - 1).mean() < 0.1

"""The law of the value at a risk horizon, against closed forms and exact simulations."""

from dataclasses import replace

import numpy as np
import pytest
import tensorflow as tf
from scipy import special, stats

import pide_keras as pk
from experiments.benchmark import rivals
from experiments.references import capital
from experiments.references.families import options
from tests import decisions
from tests.problems import HALF_LINE, first, problem, tfd

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def stock(growth):
    return pk.JumpDiffusion(1, lambda t, s: growth * s, lambda t, s: 0.2 * s)


def put(**changes):
    return pk.Problem(
        stock(0.01), 1 / 3, lambda s: tf.nn.relu(100 - s[:, 0]), pk.Box(99, 101), discount=0.01, **changes
    )


def spot_at(level, at):
    return 100 * np.exp(0.03 * at + 0.2 * at**0.5 * special.ndtri(level))


def put_after_a_week(level):
    left = 1 / 3 - 1 / 52
    return options(spot_at(1 - level, 1 / 52), 100, -1, 0.2 * left**0.5, 0.01 * left)[0]


VALUE_AT_RISK, SHORTFALL = put_after_a_week(0.995), put_after_a_week(1 - (np.arange(10**5) + 0.5) / 10**7).mean()


def a_week(seed):
    return pk.scenarios(put(), [100], 1 / 52, process=stock(0.05), seed=seed, progress=False)


def assert_covers(figure, truth, accuracy):
    assert abs(figure.value - truth) <= min(figure.error, accuracy * abs(truth)), (figure, truth)


def test_a_put_after_a_week():
    week = a_week(0)
    assert_covers(week.value_at_risk(0.995), VALUE_AT_RISK, 2e-3)
    assert_covers(week.expected_shortfall(0.99), SHORTFALL, 2e-3)
    assert week.today == pytest.approx(options(100, 100, -1, 0.2 / 3**0.5, 0.01 / 3)[0], rel=1e-3)
    assert week.states.shape == (200_000, 1)
    assert week.states.mean() == pytest.approx(100 * np.exp(0.05 / 52), abs=0.01)
    assert len(week.plot().lines) == 3
    for level, message in ((1.0, "between 0 and 1"), (99.5, "between 0 and 1"), (0.99999, "too few")):
        with pytest.raises(ValueError, match=message):
            week.value_at_risk(level)


def test_paths_exit_and_pass_through_events_on_their_way():
    """A Brownian motion that pays twice its end, or 5 at zero, and is lifted by one at the very start."""
    made = problem(terminal=lambda x: 2 * first(x), domain=HALF_LINE, boundary=5.0, events=[pk.Event([0], effect=1.0)])
    found = pk.scenarios(made, [0.5], 0.5, recipe=pk.Grid(1e-3), count=50_000)
    assert np.mean(found.values == 5) == pytest.approx(2 * special.ndtr(-1.5 / 0.5**0.5), abs=3e-3)
    top = 1.5 + 0.5**0.5 * special.ndtri(0.995)
    assert_covers(found.value_at_risk(), 2 * top + 10 * special.ndtr(-top / 0.5**0.5), 5e-3)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"at": 0.5}, "beyond the problem's horizon"),
        ({"count": 1_000}, "too few"),
        ({"process": pk.JumpDiffusion(2)}, "has the dimension 2"),
        ({"x0": [100, 100]}, "one state of 1 numbers"),
    ],
)
def test_bad_input_is_refused(changes, message):
    with pytest.raises(ValueError, match=message):
        pk.scenarios(put(), **{"x0": [100], "at": 0.1} | changes)


@pytest.mark.slow
def test_the_stated_errors_cover_the_truth_in_18_of_20_seeds():
    figures = np.array([(week.value_at_risk(), week.expected_shortfall()) for week in map(a_week, range(1, 21))])
    misses = np.abs(figures[..., 0] - [VALUE_AT_RISK, SHORTFALL])
    assert ((misses <= figures[..., 1]).sum(axis=0) >= 18).all()
    assert misses.max() < 2e-3 * VALUE_AT_RISK


@pytest.mark.slow
def test_twenty_options():
    assert_covers(rivals.scenarios_of_twenty_options(seed=7).value_at_risk(), capital.value_at_risk(), 2e-3)


@pytest.mark.slow
def test_an_american_put():
    american = put(stopping=pk.Stopping(lambda t, s: tf.nn.relu(100 - s[:, 0])))
    found = pk.scenarios(replace(american, process=stock(0.08), discount=0.08), 100, 1 / 52, process=stock(0.05))
    truth = decisions.binomial_put(spot_at(0.005, 1 / 52), 100, 1 / 3 - 1 / 52, 0.08, 0.2)
    assert_covers(found.value_at_risk(), truth, 3e-3)


@pytest.mark.slow
def test_a_nonlinearity_that_reads_the_time():
    """u = x + (1 - t²) / 2, since f is t times the square of the slope."""
    made = problem(terminal=first, nonlinearity=lambda t, x, u, grad: t * grad[:, 0] ** 2)
    found = pk.scenarios(made, [1.0], 0.4, process=pk.JumpDiffusion(1, 0.5, 2.0))
    assert_covers(found.value_at_risk(), 1.2 + 2 * 0.4**0.5 * special.ndtri(0.995) + 0.42, 3e-3)


def aggregate_quantile(clocks, largest, cells=2**22):
    """At 99.5%, by the Fourier transform of the rounded sizes. Each clock is a rate and the laws that it adds up."""
    edges = (np.arange(cells + 1) - 0.5).clip(0) * largest / cells
    exponents = [
        rate * (np.prod([np.fft.rfft(np.diff(z.cdf(edges))) for z in laws], axis=0) - 1) for rate, laws in clocks
    ]
    return largest / cells * np.searchsorted(np.fft.irfft(np.exp(sum(exponents))).cumsum(), 0.995)


def total_loss(dim, jumps, seed=0):
    made = pk.Problem(
        pk.JumpDiffusion(dim, jumps=jumps), 1.0, lambda x: tf.reduce_sum(x, 1), pk.Box([0] * dim, [0] * dim)
    )
    return pk.scenarios(made, np.zeros(dim), 1.0, seed=seed, progress=False)


@pytest.mark.slow
def test_five_thousand_lognormal_claims():
    found = total_loss(1, [pk.Jumps(5_000, stats.lognorm(1.2))])
    assert_covers(found.value_at_risk(), aggregate_quantile([(5_000, [stats.lognorm(1.2)])], 3e4), 2e-3)


@pytest.mark.slow
def test_three_dependent_lines():
    own = pk.Jumps([2.0, 2.0, 10.0], tfd.Gamma([3.0, 2.0, 0.5], 1.0), per_coordinate=True)
    common = pk.Jumps(1.0, tfd.Gamma([2.0, 1.0], 1.0), lambda t, x, z: tf.pad(z, [[0, 0], [1, 0]]))
    clocks = [(rate, [stats.gamma(shape)]) for rate, shape in ((2, 3), (2, 2), (10, 0.5), (1, 3))]
    truth = aggregate_quantile(clocks, 300)
    values, errors = np.transpose([total_loss(3, [own, common], seed).value_at_risk() for seed in range(5)])
    np.testing.assert_allclose(values, truth, rtol=2e-3)
    assert np.sum(np.abs(values - truth) <= errors) >= 4  # one in a hundred is meant to miss


@pytest.mark.slow
def test_a_tail_without_a_variance_warns_of_its_shortfall():
    with pytest.warns(pk.ConvergenceWarning, match="heavy tail"):
        total_loss(1, [pk.Jumps(1.0, stats.pareto(1.5))]).expected_shortfall()

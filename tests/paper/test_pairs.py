import keras
import numpy as np
import pytest
import tensorflow as tf
from scipy import stats

import pide_keras as pk
from tests.problems import exit_problem, first, hitting_probability, problem, square, tfd

#: A claim has mean 1/2 and second moment 3/8. They come at rate 4.
CLAIMS = pk.JumpDiffusion(1, volatility=0.5, jumps=[pk.Jumps(4.0, tfd.Gamma(2.0, 4.0))])
DRIFT, VARIANCE = 2.0, 0.25 + 1.5
SEMILINEAR = problem(CLAIMS, nonlinearity=lambda t, x, u, grad: u + 3 * grad[:, 0])


def assert_regression(pairs, truth, batches=25):
    """The residuals have mean zero among the low, the middle and the high ξ."""
    xi, y = (np.concatenate(part)[:, 0].astype(float) for part in zip(*pairs.take(batches), strict=True))
    for residuals in np.array_split((y - truth(xi))[np.argsort(xi)], 3):
        error = stats.sem(residuals)
        assert abs(residuals.mean()) < 4 * error < 0.05 * np.abs(y).mean()
    return xi


def second_moment(x, duration):
    return (x + DRIFT * duration) ** 2 + VARIANCE * duration


def test_pairs_are_an_endless_seeded_dataset_from_tfps_samplers_whose_regression_is_u(monkeypatch):
    drawn, sample = [], tfd.Gamma.sample
    made = problem(CLAIMS, discount=0.1)
    monkeypatch.setattr(tfd.Gamma, "sample", lambda *a, **k: drawn.append(tf.inside_function()) or sample(*a, **k))
    pairs = pk.training_pairs(made, batch_size=4_000)
    assert any(drawn)
    assert isinstance(pairs, tf.data.Dataset) and pairs.cardinality() == tf.data.INFINITE_CARDINALITY
    assert [spec.shape for spec in pairs.element_spec] == [(4_000, 1), (4_000, 1)]
    xi = assert_regression(pairs, lambda x: np.exp(-0.1) * second_moment(x, 1.0))
    assert stats.kstest(xi, stats.uniform(0.5, 1).cdf).pvalue > 1e-3

    labels = [y.numpy().tobytes() for _, y in pairs.take(25)]
    assert len(set(labels)) == 25
    assert next(iter(pairs))[1].numpy().tobytes() == labels[0]
    assert next(iter(pk.training_pairs(made, batch_size=4_000, seed=1)))[1].numpy().tobytes() not in labels


def test_exits_between_the_schemes_times_are_counted():
    pairs = pk.training_pairs(exit_problem(pk.JumpDiffusion(1, 0.2, 1.0)))
    assert_regression(pairs, lambda x: hitting_probability(x, 0.2, 1.0))


def test_the_endpoint_rule_takes_f_at_the_end_from_a_copy_of_the_later_network():
    later = keras.Sequential([keras.Input([1]), keras.layers.Dense(1, kernel_initializer="ones")])
    pairs = pk.training_pairs(SEMILINEAR, start=0.2, end=0.6, later=later)
    later.set_weights([0 * weight for weight in later.get_weights()])
    xi = assert_regression(pairs, lambda x: 1.4 * (x + DRIFT * 0.4) + 0.4 * 3)
    assert xi.max() > 2.5  # paths from the region have gone that far by t=0.2


def test_the_midpoint_rule_takes_f_halfway_from_the_middle_network():
    pairs = pk.training_pairs(SEMILINEAR, start=0.6, end=1.0, middle=lambda x: -square(x))
    assert_regression(pairs, lambda x: second_moment(x, 0.4) - 0.4 * (second_moment(x, 0.2) + 6 * (x + DRIFT * 0.2)))


def test_a_kink_under_a_gradient_asks_for_a_network_of_the_terminal_condition():
    made = problem(terminal=lambda x: tf.cast(first(x) > 1, x.dtype), nonlinearity=lambda t, x, u, grad: square(grad))
    with pytest.warns(pk.ConvergenceWarning, match="start=problem.horizon"):
        pk.training_pairs(made, start=0.9, end=1.0)
    xi, y = next(iter(pk.training_pairs(made, start=made.horizon)))
    assert np.array_equal(y, xi > 1)


def test_labels_that_are_not_finite_are_an_error():
    pairs = pk.training_pairs(problem(terminal=lambda x: tf.math.log(first(x))))
    with pytest.raises(tf.errors.InvalidArgumentError, match="labels are NaN"):
        next(iter(pairs))


@pytest.mark.parametrize(
    ("made", "arguments", "message"),
    [
        (SEMILINEAR, {}, "one short step"),
        (SEMILINEAR, {"start": 0.1, "end": 0.2}, "needs later="),
        (SEMILINEAR, {"start": 0.5, "end": 0.2, "later": first}, "start < end"),
        (SEMILINEAR, {"end": 0.2, "later": lambda x: tf.concat([x, x], 1)}, r"later must .* shape \[7, 2\]"),
        (SEMILINEAR, {"end": 1.0, "middle": 3.0}, "middle must be a Keras model"),
        (problem(), {"middle": first}, "no term for one"),
        (problem(), {"batch_size": 0}, "batch_size"),
        (problem(stopping=pk.Stopping(lambda t, x: 1.0)), {}, "stopping"),
        ("stoploss", {}, "must be a Problem"),
    ],
)
def test_bad_arguments_are_named(made, arguments, message):
    with pytest.raises(ValueError, match=message):
        pk.training_pairs(made, **arguments)

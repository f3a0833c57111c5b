import random
from pathlib import Path

import keras
import numpy as np
import pytest
import tensorflow as tf
from scipy import stats

import pide_keras as pk
from tests.problems import grid, problem, tfd

REGION = pk.Box([0.0, 90.0, 5.0], [30.0, 130.0, 5.0])
X = np.random.default_rng(0).uniform(REGION.lower, REGION.upper, (64, 3)).astype("float32")


def test_it_declares_xavier_weights_and_really_calls_its_batch_normalisation():
    network = pk.PaperNetwork(REGION, width=200, seed=0)
    dense = [layer for layer in network.layers if isinstance(layer, keras.layers.Dense)]
    norms = [layer for layer in network.layers if isinstance(layer, keras.layers.BatchNormalization)]
    assert [layer.units for layer in dense] == [200, 200, 1] and len(norms) == 3
    assert all(isinstance(layer.kernel_initializer, keras.initializers.GlorotUniform) for layer in dense)
    assert np.var(dense[1].kernel) == pytest.approx(2 / 400, rel=4 * (0.8 / 200**2) ** 0.5)
    assert np.mean(network(X, training=True)) == pytest.approx(0, abs=1e-5)
    assert all(np.any(norm.moving_variance.numpy() != 1) for norm in norms)


def test_a_seed_fixes_the_weights_and_leaves_pythons_random_numbers_alone():
    before = random.getstate()
    one, again, other = (pk.PaperNetwork(REGION, 4, seed=seed)(X) for seed in (1, 1, 2))
    assert random.getstate() == before
    assert np.array_equal(one, again) and not np.array_equal(one, other)


def test_it_trains_predicts_prints_saves_and_exports_like_any_keras_model(tmp_path, capsys):
    network, y = pk.PaperNetwork(REGION, 8, activation="gelu", seed=0), 1e6 * (X[:, :1] + X[:, 1:2])
    network.summary()
    assert "BatchNormalization" in capsys.readouterr().out
    network.compile(keras.optimizers.Adam(0.05), "mse")
    network.fit(tf.data.Dataset.from_tensors((X, y)).repeat(), steps_per_epoch=500, shuffle=False, verbose=0)
    predicted = network.predict(X, verbose=0)
    np.testing.assert_allclose(predicted, y, rtol=0.02)

    network.save(tmp_path / "network.keras")
    np.testing.assert_allclose(keras.saving.load_model(tmp_path / "network.keras")(X), predicted, rtol=1e-6)
    network.export(tmp_path / "exported", verbose=False)
    exported = tf.saved_model.load(tmp_path / "exported")
    np.testing.assert_allclose(exported.serve(X), predicted, rtol=1e-5)


@pytest.mark.parametrize("activation", ["softplus", "sigmoid", "swish"])
def test_compiled_training_has_the_values_and_gradients_of_keras_own_activation(activation):
    own = keras.activations.get(activation)
    vectorised, plain = (pk.PaperNetwork(REGION, 8, 1, each, seed=0) for each in (activation, lambda x: own(x)))

    def values_and_gradients(network):
        with tf.GradientTape() as tape:
            values = network(X, training=True)
            loss = tf.reduce_mean((values - X[:, :1] ** 2) ** 2)
        return [values, *tape.gradient(loss, network.trainable_weights)]

    found = tf.function(values_and_gradients, jit_compile=True)(vectorised)
    for each, expected in zip(found, values_and_gradients(plain), strict=True):
        np.testing.assert_allclose(each, expected, rtol=1e-3, atol=1e-3)


def test_a_clone_has_fresh_weights_and_stays_frozen(tmp_path):
    network = pk.PaperNetwork(REGION, 4, seed=0)
    assert keras.models.clone_model(network).trainable_weights
    network.trainable = False
    one, other = (keras.models.clone_model(network) for _ in range(2))
    assert len({each.dense[0].kernel.numpy().tobytes() for each in (network, one, other)}) == 3
    assert not one.trainable and not one.trainable_weights
    one.trainable = True
    assert len(one.trainable_weights) == 9

    network.save(tmp_path / "frozen.keras")
    loaded = keras.saving.load_model(tmp_path / "frozen.keras")
    assert not loaded.trainable_weights and np.array_equal(loaded(X), network(X))


def test_a_short_plain_fit_prices_a_stop_loss_cover_in_euros():
    """Six claims a year of mean 10,000. Given n of them, their sum is Gamma(n), whose layer has a closed form."""
    claims = pk.JumpDiffusion(1, jumps=[pk.Jumps(6.0, tfd.Gamma(1.0, 1e-4))])
    cover = problem(claims, terminal=lambda x: tf.nn.relu(x[:, 0] - 80_000), region=pk.Box(0, 50_000))
    network = pk.PaperNetwork(cover.region, 16, seed=0)
    network.compile("adam", "mse")
    network.fit(pk.training_pairs(cover), steps_per_epoch=400, shuffle=False, verbose=0)

    x, n = grid(2_000, 48_000), np.arange(1, 40)
    room = (80_000 - x) / 1e4
    truth = 1e4 * (n * stats.gamma.sf(room, n + 1) - room * stats.gamma.sf(room, n)) @ stats.poisson.pmf(n, 6)
    assert np.abs(network(x)[:, 0] - truth).mean() < 0.02 * truth.mean()


def fitted(data, **options):
    network = pk.PaperNetwork(REGION, 8, seed=0)
    network.compile(keras.optimizers.Adam(0.05), "mse")
    network.fit(*data, shuffle=False, verbose=0, **options)
    return network


@pytest.mark.parametrize("unit", [1e-9, 1e13])
def test_a_plain_fit_does_not_depend_on_the_unit_of_the_labels(unit):
    y = X[:, :1] ** 2
    values = np.asarray(fitted((X, unit * y), batch_size=64, epochs=60)(X)) / unit
    assert np.abs(values - y).mean() < 0.05 * y.mean()


def test_a_generator_loses_no_batch_and_a_second_fit_goes_on_from_the_first():
    y = 1e4 * X[:, :1]
    network = fitted([((X, y) for _ in range(40))], steps_per_epoch=40)
    assert int(network.optimizer.iterations) == 40
    unit = network.unit.numpy()
    network.fit(X, 2 * y, verbose=0)
    assert network.unit.numpy() == unit


@pytest.mark.parametrize(
    ("data", "message"),
    [((X, X), "one label for each"), ((X[:, :2], X[:, 0]), r"\[batch, 3\]"), ((X, np.nan * X[:, 0]), "y contains NaN")],
)
def test_bad_data_are_named(data, message):
    with pytest.raises(ValueError, match=message):
        fitted(data)


def test_a_file_that_a_callback_saved_in_an_earlier_release_loads_and_trains_on():
    network = keras.saving.load_model(Path(__file__).parents[1] / "data" / "saved_by_callback_v5.keras")
    assert type(network) is pk.PaperNetwork
    np.testing.assert_allclose(
        network(np.array([[0.6], [1.0], [1.4]]))[:, 0], [1.389778, 1.970111, 2.806926], rtol=1e-5
    )
    before = network.norms[0].moving_mean.numpy()
    network.fit(grid(1, 2), grid(1, 2) ** 2 + 1, verbose=0, calibrate=False)
    assert int(network.optimizer.iterations) == 301
    assert not np.array_equal(network.norms[0].moving_mean, before)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((2,), "region must be a Box"),
        ((pk.Box(0, np.inf),), "must be bounded"),
        ((REGION, 0), "width must be between 1"),
        ((REGION, 4, 2, "softpluss"), "Did you mean 'softplus'"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        pk.PaperNetwork(*arguments)

import random

import keras
import numpy as np
import pytest
import tensorflow as tf
from pide_keras.paper.arithmetic import QuickNetwork, quickened

import pide_keras as pk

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
    network.adapt_output(y)
    network.compile(keras.optimizers.Adam(0.05), "mse")
    network.fit(tf.data.Dataset.from_tensors((X, y)).repeat(), steps_per_epoch=500, shuffle=False, verbose=0)
    network.settle(X)
    predicted = network.predict(X, verbose=0)
    np.testing.assert_allclose(predicted, y, rtol=0.02)

    network.save(tmp_path / "network.keras")
    np.testing.assert_allclose(keras.saving.load_model(tmp_path / "network.keras")(X), predicted, rtol=1e-6)
    network.export(tmp_path / "exported", verbose=False)
    exported = tf.saved_model.load(tmp_path / "exported")
    np.testing.assert_allclose(exported.serve(X), predicted, rtol=1e-5)


@pytest.mark.parametrize(
    ("activation", "activate_first", "normalise_output"),
    [("softplus", False, True), ("softplus", True, True), ("sigmoid", False, False), ("swish", True, False)],
)
def test_the_quick_arithmetic_has_the_values_and_gradients_of_the_plain_layers(
    activation, activate_first, normalise_output
):
    options = {"activate_first": activate_first, "normalise_output": normalise_output}
    plain, rng = pk.PaperNetwork(REGION, 8, 2, activation, **options, seed=0), np.random.default_rng(0)
    for weight in plain.trainable_weights:
        weight.assign(rng.normal(size=weight.shape))
    y = rng.normal(size=(len(X), 1))
    plain.adapt_output(3 + 2 * y)
    quick = quickened(plain)
    assert type(quick) is QuickNetwork

    def values_and_gradients(network):
        with tf.GradientTape() as tape:
            values = network(X, training=True)
            loss = tf.reduce_mean((values - y) ** 2)
        return [values, *tape.gradient(loss, network.trainable_weights)]

    wanted = values_and_gradients(plain)
    for found, expected in zip(tf.function(values_and_gradients, jit_compile=True)(quick), wanted, strict=True):
        np.testing.assert_allclose(found, expected, rtol=1e-3, atol=1e-4)
    quick.settle(X)
    np.testing.assert_allclose(tf.function(quick)(X), wanted[0], atol=1e-3)


def test_the_quick_arithmetic_gives_way_to_a_changed_network(monkeypatch):
    call = pk.PaperNetwork.call
    monkeypatch.setattr(pk.PaperNetwork, "call", lambda self, x, training=False: tf.square(call(self, x, training)))
    network = pk.PaperNetwork(REGION, 4, seed=0)
    assert quickened(network) is network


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

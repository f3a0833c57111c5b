import numpy as np
import pytest
import tensorflow as tf

from pide_keras.networks.base import built
from pide_keras.networks.smooth import SmoothNetwork


@pytest.mark.parametrize(
    "settings",
    [
        {"dim": 1},
        {"dim": 2, "faces": [[1.0, -0.5, 0.3]], "levels": [[1, 0.0], [1, 1.0]], "trend": False},
        {"dim": 12, "pooled": True},
        {"dim": 12, "pooled": True, "coordinates": "trend"},
        {"dim": 12, "pooled": True, "coordinates": "none"},
    ],
)
def test_a_network_gives_the_same_values_in_numpy_and_in_tensorflow(settings):
    rng = np.random.default_rng(0)
    network = built(SmoothNetwork(**{"width": 5, "faces": [], "dtype": "float64"} | settings))
    network.set_weights([rng.normal(size=each.shape) for each in network.get_weights()])
    network.adapt(rng.normal(1, 2, (50, network.dim)))
    x = rng.normal(1, 2, (200, network.dim))
    np.testing.assert_allclose(network.at(x), network.predict_columns(tf.constant(x.T)), rtol=1e-9)

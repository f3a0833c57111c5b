import numpy as np
import pytest
import tensorflow as tf
from scipy import special

from pide_keras import kernels
from pide_keras.kernels import value_and_gradient

LINE = np.linspace(-30, 30, 6_001)
UNIT = (np.arange(0, 2**23, 127) + 0.5) / 2**23


@pytest.mark.parametrize(
    ("function", "exact", "x", "floor"),
    [
        (kernels.exp, np.exp, LINE, 0),
        (kernels.log, np.log, np.exp(LINE), 1e-7),
        (kernels.sigmoid, special.expit, LINE, 0),
        (kernels.softplus, lambda x: np.logaddexp(0, x), LINE, 0),
        (kernels.normal_quantile, special.ndtri, np.append(UNIT, 1 - UNIT), 1e-6),
    ],
)
def test_compiled_kernels_match_scipy(function, exact, x, floor):
    x = x.astype(np.float32)
    values = kernels.graph(function, xla=True)(x)
    np.testing.assert_allclose(values, exact(x.astype(np.float64)), rtol=4e-6, atol=floor)


def test_softplus_has_its_second_derivative():
    x = tf.constant([-2.0, 0.0, 3.0])
    twice = kernels.graph(
        lambda x: value_and_gradient(lambda x: value_and_gradient(kernels.softplus, x)[1], x), xla=True
    )
    slope, curvature = twice(x)
    np.testing.assert_allclose(slope, special.expit(x), rtol=1e-5)
    np.testing.assert_allclose(curvature, special.expit(x) * special.expit(-x), rtol=1e-5)

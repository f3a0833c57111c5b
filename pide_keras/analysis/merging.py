"""Turn Gamma clocks that each add to one coordinate into one vector of clocks, which costs far less."""

import numpy as np
import tensorflow as tf
import tensorflow_probability as tfp

from pide_keras.analysis.dependence import Dependences
from pide_keras.dynamics.clocks import Clock, coefficient
from pide_keras.dynamics.coefficients import Dynamics
from pide_keras.equation.sampling import spread_points
from pide_keras.randomness.laws import SizeLaw


def merged_clocks(dynamics: Dynamics, dependences: Dependences) -> list[Clock] | None:
    """None unless at least two clocks, and half as many as there are coordinates, can be merged."""
    dim, dtype = dynamics.dim, dynamics.dtype
    axes: dict[int, Clock] = {}
    for clock, intensity, effect in zip(dynamics.clocks, dependences.intensities, dependences.effects, strict=True):
        scalar_gamma = clock.law.gamma is not None and clock.law.components == 1
        if scalar_gamma and intensity.constant and effect.constant and effect.linear and effect.nonzero.sum() == 1:
            axes.setdefault(int(effect.nonzero.argmax()), clock)
    if len(axes) < max(2, dim / 2):
        return None

    t = tf.zeros([1], dtype)
    x = tf.constant(spread_points(dynamics.problem.region, 1, np.random.default_rng(0)).T, dtype)
    intensities, slopes = np.zeros((2, dim))
    concentrations, rates = np.ones((2, dim))
    for axis, clock in axes.items():
        assert clock.law.gamma is not None
        intensities[axis] = clock.rates(t, x)[0, 0]
        slopes[axis] = clock.effect(t, x, tf.ones([1, 1], dtype))[axis, 0]
        concentrations[axis], rates[axis] = (value.item() for value in clock.law.gamma)
    gamma = tfp.distributions.Gamma(tf.constant(concentrations, dtype), tf.constant(rates, dtype))
    vector = Clock(
        dim,
        coefficient(intensities, dim, dtype, dynamics.latest),
        lambda t, x, z: z * tf.constant(slopes[:, None], dtype),
        SizeLaw(gamma, dim, dtype),
    )
    return [vector, *(clock for clock in dynamics.clocks if clock not in axes.values())]

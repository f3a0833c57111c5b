"""The nonlinearity as linear terms, which the plain simulator can follow.

About the solution U, f(u, ∇u) is close to f + f_u (u - U) + f_grad·(∇u - ∇U). That is a discount rate -f_u, a
drift f_grad and a source. The linear problem with these terms is one step of Newton's method: its value is U
again if U is right, and differs from U by about U's error if not. With f alone as a source, the difference would
be the equation's residual, which a stiff f makes far larger than the error.
"""

from collections.abc import Sequence

import numpy as np
import tensorflow as tf

from pide_keras.equation.problem import Problem
from pide_keras.kernels import value_and_gradient
from pide_keras.networks.base import Network
from pide_keras.verification.plain import Terms


class Linearisation:
    def __init__(self, problem: Problem, times: np.ndarray, networks: Sequence[Network]) -> None:
        self.problem, self.times, self.networks = problem, np.asarray(times), networks

    def __call__(self, middle: float, t: np.ndarray, x: np.ndarray) -> Terms:
        problem = self.problem
        assert problem.nonlinearity is not None
        times, states = (tf.constant(array.astype(problem.dtype)) for array in (t, x))
        # The network that is nearest in time will do: an error in U enters Newton's step only by its square.
        network = self.networks[int(np.abs(self.times - middle).argmin())]
        u, grad = value_and_gradient(lambda states: network.predict_columns(tf.transpose(states)), states)
        with tf.GradientTape() as tape:
            tape.watch([u, grad])
            safe = grad if problem.guard is None else tf.cast(problem.guard(times, states, u, grad), u.dtype)
            value = tf.cast(problem.nonlinearity(times, states, u, safe), u.dtype)
        slopes = tape.gradient(value, [u, grad], unconnected_gradients=tf.UnconnectedGradients.ZERO)
        in_u, in_grad = (np.nan_to_num(tf.convert_to_tensor(slope), posinf=0, neginf=0) for slope in slopes)
        source = np.asarray(value, np.float64) - in_u * np.asarray(u) - np.sum(in_grad * np.asarray(grad), axis=1)
        return Terms(in_grad, -in_u[:, None], source[:, None])

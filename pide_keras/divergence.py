"""Notice a backward loop that diverges while its labels are still finite. Fits come in the order of training."""

import numpy as np
import tensorflow as tf

from pide_keras.errors import DivergenceError
from pide_keras.recipes.base import Fit, root_mean_square

_GROWTH = 4.0


def _diverges(before: Fit, after: Fit, evidence: str) -> DivergenceError:
    step = f"the time step from t={after.time:.6g} to {before.time:.6g}"
    return DivergenceError(f"The solution diverges in {step}: {evidence}")


def stop_runaway(first: Fit, second: Fit, third: Fit) -> None:
    if third.size > _GROWTH * second.size > _GROWTH**2 * first.size > 0:
        raise _diverges(
            second,
            third,
            f"its size went from {first.size:.3g} to {second.size:.3g} to {third.size:.3g}. Raise time_steps; "
            "if that does not help, the equation itself may blow up before t=0.",
        )


def stop_spike(before: Fit, after: Fit, region: np.ndarray, reached: np.ndarray) -> None:
    """An unstable rule first explodes in a thin layer, which hardly shows in the size of u.

    `region` and `reached` are points of the region and of where paths end. A value that arrives from the
    latter is no spike.
    """

    def magnitude(fit: Fit, points: np.ndarray) -> np.ndarray:
        return np.abs(fit.network.predict_columns(tf.constant(points.T, fit.network.variable_dtype)))

    old, new = magnitude(before, region), magnitude(after, region)
    local = new.max() * root_mean_square(old) > 2 * old.max() * root_mean_square(new)
    if local and new.max() > _GROWTH * max(old.max(), magnitude(before, reached).max()):
        raise _diverges(
            before,
            after,
            f"near x={region[new.argmax()].round(3)}, |u| reaches {new.max():.3g}, after at most {old.max():.3g}. "
            "Raise time_steps, or bound the gradient with Problem(guard=...). At a boundary, the fast recipe's "
            "transport is more stable than the paper's rules.",
        )

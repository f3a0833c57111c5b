"""An infinite horizon without a discount, where a path that has not left soon drifts away for good: ultimate ruin."""

import numpy as np
import tensorflow as tf

from pide_keras.equation.sets import face_distances
from pide_keras.paths.walker import Walker

#: With a smaller share of the paths inside, they seem sure to exit.
FEWEST_INSIDE = 0.05
#: Every path that is inside must have gained this share of the farthest start's distance from the boundary. The
#: exits from there then come just as early: a path that exits against the drift takes about as long as one with it.
ESCAPE = 0.75
FEWEST_SPANS, MOST_SPANS = 4, 256
#: With more moves on each path, a solve would take many minutes.
MOST_MOVES = 20_000


def spans_to_escape(walker: Walker, starts: np.ndarray) -> int | None:
    """After so many horizons of the walker, exits are over. None if the paths seem sure to exit."""
    scheme, problem = walker.scheme, walker.scheme.dynamics.problem
    assert problem.domain is not None
    depths = face_distances(problem.domain, starts).min(axis=1)
    paths = scheme.start(tf.zeros([], problem.dtype), tf.constant(starts.T, problem.dtype))
    most, inside = min(MOST_SPANS, MOST_MOVES / scheme.moves(problem.horizon)), [1.0]
    for spans in range(1, MOST_SPANS + 1):
        paths = walker.advance(paths._replace(time=0 * paths.time), 0.0, problem.horizon)
        alive = np.asarray(paths.alive)
        inside.append(alive.mean())
        if inside[-1] < FEWEST_INSIDE:
            return None
        gains = (face_distances(problem.domain, np.transpose(paths.state)).min(axis=1) - depths)[alive]
        if spans >= FEWEST_SPANS and inside[-1] == inside[spans // 2] and gains.min() >= ESCAPE * depths.max():
            return spans
        is_too_slow = 0 < gains.mean() * most / spans < depths.max() and inside[-1] > 0.9 and spans >= FEWEST_SPANS
        if spans >= most or is_too_slow:
            break
    if spans == MOST_SPANS:
        return None
    raise ValueError(
        f"horizon=inf cannot converge here: at t={spans * problem.horizon:.3g}, {inside[-1]:.0%} of the paths are "
        'inside, and not yet clear of the boundary. With up to two continuous coordinates, use recipe="grid".'
    )

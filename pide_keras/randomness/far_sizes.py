"""Jump sizes from normal scores that may lie far out in a tail, where no uniform number in float32 reaches."""

import numpy as np
import tensorflow as tf
from scipy import special

from pide_keras.equation.pieces import Piece
from pide_keras.randomness.tables import Stretch, interpolate, table_of

#: Beyond this score lies a probability of 1e-19.
FARTHEST_SCORE = 9.0
#: Between these two scores an exponential size grows by a factor of 1.9. A tail that grows by more is heavy.
_COMPARED_SCORES, _HEAVY_GROWTH = np.array([6.0, 8.5]), 2.5
#: The depth of a score is minus the logarithm of the probability beyond it.
_DEPTHS = np.linspace(0.5, 50, 4_096)


class FarTable:
    """A law with several pieces takes two scores for each size: one for the piece, and one within it."""

    def __init__(self, pieces: list[Piece], components: int, dtype: tf.DType) -> None:
        self._pieces, self.components = pieces, components
        self._tables = [table_of(piece, Stretch(0, -FARTHEST_SCORE, FARTHEST_SCORE), dtype) for piece in pieces]
        shares = np.cumsum(np.broadcast_arrays(*(piece.share for piece in pieces))[::-1], axis=0)[::-1]
        self._thresholds = -special.ndtri(np.clip(shares[1:], 0, 1))
        self.scores = components * min(len(pieces), 2)

    def sizes(self, scores: tf.Tensor) -> tf.Tensor:
        """From [scores, batch], whose first rows are those within the pieces, to [components, batch]."""
        within = tf.clip_by_value(scores[: self.components], -FARTHEST_SCORE, FARTHEST_SCORE)
        sizes = self._tables[0](within)
        for threshold, table in zip(self._thresholds, self._tables[1:], strict=True):
            sizes = tf.where(scores[self.components :] > threshold, table(within), sizes)
        return sizes

    def is_heavy(self, side: int) -> bool:
        """Whether a large sum of these sizes comes from a single one, in the upper tail for 1 or the lower for -1."""
        distances = [
            np.abs(each.quantiles(side * _COMPARED_SCORES) - each.quantiles(np.zeros(1))) for each in self._pieces
        ]
        return any((each[:, 1] > _HEAVY_GROWTH * each[:, 0]).any() for each in distances)


def score_at_depth(depth: tf.Tensor) -> tf.Tensor:
    table = tf.constant(-special.ndtri_exp(-_DEPTHS), depth.dtype)
    return interpolate(table, 0, _DEPTHS, tf.clip_by_value(depth, _DEPTHS[0], _DEPTHS[-2]))

"""The order in which the points of a training set get their paths."""

from typing import NamedTuple

import numpy as np
import tensorflow as tf

#: An uneven order repeats after so many rounds. Every point has a turn in the first of them.
_CYCLE_ROUNDS = 32


class Turns(NamedTuple):
    """In a turn, one point gets two sets of paths."""

    owners: tf.Tensor  # the points' indices
    earlier: tf.Tensor  # how many turns each of them has had before


class Schedule:
    """An endless row of turns. It is held in a variable, so that one graph serves every order."""

    def __init__(self, points: int) -> None:
        self._points = points
        #: For each turn of a cycle: its owner, the owner's earlier turns in the cycle, and the owner's turns in all.
        self._cycle = tf.Variable(tf.zeros([points, 3], tf.int64), shape=[None, 3])
        self.even()

    def even(self) -> None:
        self._assign(np.arange(self._points), np.zeros(self._points, int))

    def in_proportion(self, shares: np.ndarray) -> None:
        """After one turn for every point, each further turn goes to the point that lags most behind its share."""
        turns = _CYCLE_ROUNDS * self._points
        most = np.ceil(shares / shares.sum() * turns).astype(int)
        owners = np.repeat(np.arange(self._points), most)
        earlier = np.arange(len(owners)) - (np.cumsum(most) - most)[owners]
        due = np.where(earlier == 0, 0, (earlier + 0.5) / shares[owners])
        order = np.argsort(due, kind="stable")[:turns]
        self._assign(owners[order], earlier[order])

    def _assign(self, owners: np.ndarray, earlier: np.ndarray) -> None:
        self._cycle.assign(np.column_stack([owners, earlier, np.bincount(owners)[owners]]))

    def turns(self, first: tf.Tensor, count: int) -> Turns:
        cycle = self._cycle.read_value()  # once, since a block that is computed ahead may meet a new order
        numbers, length = first + tf.range(count, dtype=tf.int64), tf.shape(cycle, tf.int64)[0]
        owners, earlier, in_a_cycle = tf.unstack(tf.gather(cycle, numbers % length), axis=1)
        return Turns(owners, earlier + numbers // length * in_a_cycle)

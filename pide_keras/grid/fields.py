"""A function of time and state, given by its values on a grid."""

from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from pide_keras.grid.interpolation import Nodes
from pide_keras.grid.states import States

_POINTS_AT_ONCE = 2**15


@dataclass(frozen=True)
class Space:
    """All combinations of a state with one node of each axis, numbered in that order."""

    continuous: tuple[int, ...]  # the coordinates of the axes; the others are those of the states
    axes: tuple[Nodes, ...]
    states: States

    @property
    def shape(self) -> tuple[int, ...]:
        return len(self.states), *map(len, self.axes)

    @property
    def whole(self) -> list[int]:
        return [n for n in range(len(self.continuous) + self.states.values.shape[1]) if n not in self.continuous]

    def points(self) -> np.ndarray:
        """[nodes, dim]."""
        state, *indices = np.indices(self.shape).reshape(len(self.shape), -1)
        x = np.empty((len(state), len(self.continuous) + len(self.whole)))
        x[:, self.whole] = self.states.values[state]
        for coordinate, nodes, index in zip(self.continuous, self.axes, indices, strict=True):
            x[:, coordinate] = nodes.positions[index]
        return x

    def holds(self, x: np.ndarray, slack: float = 0.0) -> np.ndarray:
        """Whether each point is within the grid, or beyond it by no more than `slack` times the last cell."""
        within = self.states.index(x[:, self.whole]) >= 0
        for coordinate, nodes in zip(self.continuous, self.axes, strict=True):
            ends = nodes.positions[[0, -1]] + slack * (nodes.positions[[0, -1]] - nodes.positions[[1, -2]])
            within &= (ends[0] <= x[:, coordinate]) & (x[:, coordinate] <= ends[1])
        return within


@dataclass(frozen=True)
class Field:
    times: Nodes
    space: Space
    values: np.ndarray  # [times, states, nodes of each axis], and for a vector its entries last

    def at(
        self, t: np.ndarray | float, x: np.ndarray, derivative: tuple[int, ...] = (), linear: bool = False
    ) -> np.ndarray:
        """At the rows of x, whose states must exist. `derivative` lists the coordinates by which to differentiate."""
        t = np.broadcast_to(np.minimum(t, self.times.positions[-1]), len(x))
        starts = range(0, max(len(x), 1), _POINTS_AT_ONCE)
        parts = [slice(start, start + _POINTS_AT_ONCE) for start in starts]
        return np.concatenate([self._at(t[part], x[part], derivative, linear) for part in parts])

    def _at(self, t: np.ndarray, x: np.ndarray, derivative: tuple[int, ...], linear: bool) -> np.ndarray:
        space, states = self.space, self.space.states.index(x[:, self.space.whole])
        stencils = [self.times.weights(t, linear=linear), (states[:, None], np.ones((len(x), 1)))]
        for coordinate, nodes in zip(space.continuous, space.axes, strict=True):
            stencils.append(nodes.weights(x[:, coordinate], derivative.count(coordinate), linear=linear))
        terms = [
            [(indices[:, n], weights[:, n]) for n in range(weights.shape[1]) if np.abs(weights[:, n]).any()]
            for indices, weights in stencils
        ]
        total = np.zeros((*self.values.shape[len(stencils) :], len(x)))
        for term in product(*terms):
            indices, weights = zip(*term, strict=True)
            total += np.prod(weights, axis=0) * self.values[indices].T
        return total.T

    def on(self, other: "Field", linear: bool = False) -> np.ndarray:
        """The values at the nodes of another field, whose states are the first of these."""
        values = self.values[:, : len(other.space.states)]
        pairs = zip((self.times, *self.space.axes), (other.times, *other.space.axes), strict=True)
        for position, (own, wanted) in zip((0, 2, 3), pairs, strict=False):
            moved = np.moveaxis(values, position, 0)
            mixed = own.matrix(wanted.positions, linear=linear) @ moved.reshape(len(own), -1)
            values = np.moveaxis(mixed.reshape(len(wanted), *moved.shape[1:]), 0, position)
        return values

    def holding(self, values: np.ndarray) -> "Field":
        return replace(self, values=values)

"""The paper's midpoint rule for the constrained portfolio, with noise-free fits in place of trained networks.

The paper's auxiliary process keeps the position q, and moves the spare equity y = e - δ|q| by q times one Lévy
process. A time step is therefore a matrix on a grid in y for each q, which one sample of that process gives. What
error remains is the rule's own, under the choices that the paper leaves open.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import interpolate

from experiments.references import portfolio, strategy

PATHS, SUBSTEPS = 4_000, 40
#: Watching a Brownian motion on a grid acts like a barrier that is this many of a step's deviations further off
#: (Broadie, Glasserman and Kou, 1997).
BARRIER_SHIFT = 0.5826


class Choices(NamedTuple):
    """Fits are least-squares cubic splines. Their knots' spacing stands for how sharply a network is trained."""

    knots_in_equity: float  # zero for an exact fit
    knots_in_position: float
    largest_slope: float  # f sees the constraint's share of ∇u cut to this size
    layer: float  # f sees ∇u from at least this far inside the boundary


class _Leg(NamedTuple):
    """Expectations over a half or a whole step, for each node [q, y] of the grid."""

    survivors: np.ndarray  # [q, y, y]: where living paths end
    dwelling: np.ndarray  # [q, y, y]: where paths are after half a step, weighted by their time in the domain
    exits: np.ndarray  # [q, y, substeps]: the probability of leaving in each substep
    overshoot: np.ndarray  # [q, y]: the mean of y at the exit, times its probability


class Splitting:
    """`looks` is how often in a time step a path is checked for an exit, as by an Euler scheme. None is always."""

    def __init__(self, model: Any, steps: int, looks: int | None = None) -> None:
        self.model, self.steps, self.substep = model, steps, model.horizon / steps / SUBSTEPS
        self.looks = looks
        #: How far into its substep an exit happens on average. A look is at the substep's end.
        self.lateness = 0.5 if looks is None else 1.0
        self.q = np.linspace(-7, 7, 141) * model.equity_high / (6 * model.solvency)
        self.y = np.concatenate([np.arange(0, 1.5, 0.02), np.linspace(1.5, 9, 31)]) * model.equity_high / 6
        moves = self._unit_moves()
        legs = zip(*(self._legs(position, position * moves) for position in self.q), strict=True)
        self.half, self.whole = (_Leg(*map(np.array, zip(*each, strict=True))) for each in legs)

    def _unit_moves(self) -> np.ndarray:
        """[paths, substeps]: the change in equity for q = 1, with the sample's mean made exact."""
        model, rng = self.model, np.random.default_rng(0)
        normal = rng.standard_normal((PATHS // 2, SUBSTEPS))
        counts = rng.poisson(model.intensity * self.substep, (PATHS, SUBSTEPS))
        claims = rng.gamma(model.claim_shape * counts, 1 / model.claim_rate)
        claims *= (model.premium - portfolio.net_premium(model)) * self.substep / claims.mean(axis=0)
        noise = model.volatility * self.substep**0.5 * np.vstack([normal, -normal])
        return np.cumsum(model.premium * self.substep + noise - claims, axis=1)

    def _deficits(self, position: float, moves: np.ndarray) -> np.ndarray:
        """[paths, substeps]: the spare equity that a path needs in order to be seen inside until then."""
        if self.looks is None:
            shift = BARRIER_SHIFT * self.model.volatility * abs(position) * self.substep**0.5
            return shift - np.minimum.accumulate(moves, axis=1)
        seen = np.arange(1, SUBSTEPS + 1) % (SUBSTEPS // self.looks) == 0
        return -np.minimum.accumulate(np.where(seen, moves, np.inf), axis=1)

    def _legs(self, position: float, moves: np.ndarray) -> list[_Leg]:
        y, half = self.y[:, None], SUBSTEPS // 2
        survived = np.sum(self._deficits(position, moves) < y[..., None], axis=2)
        middle = np.where(survived >= half, y + moves[:, half - 1], 0)
        at_exit = y + moves[np.arange(PATHS), np.minimum(survived, SUBSTEPS - 1)]
        exits = np.array([np.bincount(row, minlength=SUBSTEPS) for row in survived % SUBSTEPS], float)
        exits[:, 0] -= np.sum(survived == SUBSTEPS, axis=1)
        return [
            _Leg(
                survivors=self._onto_grid(y + moves[:, length - 1], survived >= length),
                dwelling=self._onto_grid(middle, np.minimum(survived + self.lateness, length) * self.substep),
                exits=exits[:, :length] / PATHS,
                overshoot=np.mean(at_exit * (survived < length), axis=1),
            )
            for length in (half, SUBSTEPS)
        ]

    def _onto_grid(self, places: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """[y, y]: the matrix that averages a piecewise linear function over each row of `places`."""
        y, count = self.y, len(self.y)
        left = np.clip(np.searchsorted(y, places) - 1, 0, count - 2)
        share = (places - y[left]) / (y[left + 1] - y[left])
        cells = (left + count * np.arange(count)[:, None]).ravel()
        total = np.bincount(cells, (weights * (1 - share)).ravel(), count**2)
        total += np.bincount(cells + 1, (weights * share).ravel(), count**2)
        return total.reshape(count, count) / PATHS

    def _free(self, t: float) -> np.ndarray:
        """The unconstrained value on the grid."""
        edge = np.stack([self.q, self.model.solvency * np.abs(self.q)], axis=1)
        return portfolio.value(self.model, t, edge)[:, None] + self.y

    def _slopes(self, u: np.ndarray, t: float) -> np.ndarray:
        """What the constraint adds to u_q and to u_e."""
        along, across = np.gradient(u - self._free(t), self.q, self.y)
        return np.array([along - self.model.solvency * np.sign(self.q)[:, None] * across, across])

    def _nonlinearity(self, u: np.ndarray, t: float, choices: Choices) -> np.ndarray:
        model, inside = self.model, np.maximum(np.arange(len(self.y)), np.searchsorted(self.y, choices.layer))
        slopes = self._slopes(u, t)[..., inside]
        slopes *= np.minimum(1, choices.largest_slope / (np.abs(slopes).max(axis=0) + 1e-12))
        in_position = 2 * model.transaction_cost * portfolio.rate(model, t, self.q)[:, None] + slopes[0]
        return in_position**2 / (4 * model.transaction_cost * np.maximum(1 + slopes[1], model.slope_floor))

    def _labels(self, leg: _Leg, start: float, later: np.ndarray, nonlinearity: np.ndarray) -> np.ndarray:
        times = start + (np.arange(leg.exits.shape[2]) + self.lateness) * self.substep
        boundary = np.array([self._free(t)[:, 0] - strategy.penalty(self.model, t, 0.0) for t in times]).T
        parts = (leg.survivors, later), (leg.dwelling, nonlinearity), (leg.exits, boundary)
        return leg.overshoot + sum(np.matmul(matrix, values[..., None])[..., 0] for matrix, values in parts)

    def value_and_rate(self, choices: Choices, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """At t=0 and the rows of x. They are huge or NaN if the rule diverges."""
        model, step = self.model, self.model.horizon / self.steps
        in_position, in_equity = _spline_fit(self.q, choices[1]), _spline_fit(self.y, choices[0])

        def fit(labels: np.ndarray, t: float) -> np.ndarray:
            return self._free(t) + in_position @ (labels - self._free(t)) @ in_equity.T

        u = self._free(model.horizon)
        for end in step * np.arange(self.steps, 0, -1):
            middle, start = end - step / 2, end - step
            halfway = fit(self._labels(self.half, middle, u, self._nonlinearity(u, end, choices)), middle)
            u = fit(self._labels(self.whole, start, u, self._nonlinearity(halfway, middle, choices)), start)
        fields = np.stack([u - self._free(0.0), *self._slopes(u, 0.0)], axis=-1)
        places = x[:, 0], x[:, 1] - model.solvency * np.abs(x[:, 0])
        loss, along, across = interpolate.RegularGridInterpolator((self.q, self.y), fields)(places).T
        rate = portfolio.rate(model, 0.0, x[:, 0]) + along / (2 * model.transaction_cost)
        return portfolio.value(model, 0.0, x) + loss, rate / np.maximum(1 + across, model.slope_floor)


def _spline_fit(nodes: np.ndarray, spacing: float) -> np.ndarray:
    """The matrix that maps values at the nodes to their least-squares cubic spline."""
    if not spacing:
        return np.eye(len(nodes))
    knots = np.pad(np.linspace(nodes[0], nodes[-1], int(np.ptp(nodes) / spacing) + 1), 3, "edge")
    basis, weights = interpolate.BSpline.design_matrix(nodes, knots, 3).toarray(), np.sqrt(np.gradient(nodes))
    return basis @ np.linalg.pinv(basis * weights[:, None]) * weights

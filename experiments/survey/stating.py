"""A random model as a problem: in its own coordinates for the grid, and in other units and more dimensions."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import tensorflow as tf
from scipy import linalg

import pide_keras as pk
from experiments.survey.features import LOWER, UPPER, Model

FEWEST_LIFTED, MOST_LIFTED = 3, 20
LARGE_STATE, LARGE_VALUE = 1e4, 1e5
_IDLE_VOLATILITY = 0.2
#: The payoff and the source read this mean of the coordinates.
_MIXTURE = np.array([0.7, 0.3])


@dataclass(frozen=True)
class View:
    """The model's coordinates are `projection @ x`, and u is `value_unit` times the model's. A regime comes last."""

    projection: np.ndarray
    value_unit: float = 1.0

    @property
    def dim(self) -> int:
        return self.projection.shape[1]

    def of_points(self, x: np.ndarray) -> np.ndarray:
        return np.hstack([x[:, : self.dim] @ self.projection.T, x[:, self.dim :]])


def own_view(model: Model) -> View:
    return View(np.eye(1 + ("two coordinates" in model.features)))


def random_view(model: Model, rng: np.random.Generator) -> View:
    projection = own_view(model).projection
    if "lifted" in model.features:
        projection = rng.normal(size=(len(projection), rng.integers(FEWEST_LIFTED, MOST_LIFTED + 1)))
        projection /= np.abs(projection).sum(axis=1, keepdims=True)
        if model.levy_density or model.wall:  # these act on one of the problem's own coordinates
            projection[:, 0] = np.eye(len(projection))[0]
        if model.wall:
            projection[0, 1:] = 0
    return View(projection / LARGE_STATE, LARGE_VALUE) if "large units" in model.features else View(projection)


def stated(model: Model, view: View) -> pk.Problem:
    return _Statement(model, view).problem()


class _Statement:
    def __init__(self, model: Model, view: View) -> None:
        self.model, self.unit, self.dim = model, view.value_unit, view.dim + bool(model.switching)
        padding = [(0, 0), (0, self.dim - view.dim)]
        #: From x to y, and back along the directions in which y moves. Both leave the regime alone.
        self.down, self.up = np.pad(view.projection, padding), np.pad(np.linalg.pinv(view.projection).T, padding)
        idle = linalg.null_space(view.projection).T * _IDLE_VOLATILITY / np.abs(view.projection).sum(axis=1).max()
        self.idle = np.pad(idle, padding)
        self.mixture = _MIXTURE[: len(self.down)] / _MIXTURE[: len(self.down)].sum()

    def _y(self, x: tf.Tensor) -> tf.Tensor:
        return x @ tf.constant(self.down.T, x.dtype)

    def _mixed(self, x: tf.Tensor) -> tf.Tensor:
        return tf.reduce_sum(self._y(x) * self.mixture, axis=1)

    def _drift(self, t: tf.Tensor, x: tf.Tensor, *a: tf.Tensor) -> tf.Tensor:
        model, along_first = self.model, np.eye(len(self.down))[0]
        drift = model.drift * along_first - model.reversion * self._y(x)
        if a:
            drift += model.push(a[0]) * along_first
        return drift @ tf.constant(self.up, x.dtype)

    def _volatility(self, t: tf.Tensor, x: tf.Tensor, *a: tf.Tensor) -> tf.Tensor:
        model, ones = self.model, tf.ones_like(x[:, :1, None])
        level = model.volatility(self._y(x)[:, :1, None]) * (model.exposure(a[0][:, :, None]) if a else ones)
        loadings = np.array([[1, 0], [model.correlation, (1 - model.correlation**2) ** 0.5]])
        loadings = self.up.T @ loadings[: len(self.up), : len(self.up)]
        return tf.concat([level * loadings, ones * self.idle.T], axis=2)

    def _jumps(self) -> list[Any]:
        model = self.model
        jumps: list[Any] = []
        if model.jumps:
            rate, law, factor = model.jumps
            direction = factor * self.up[0]
            jumps.append(pk.Jumps(lambda t, x, *a: rate * model.activity(t), law, lambda t, x, z, *a: z * direction))
        if model.switching:
            entering, regime = model.switching[0], np.eye(self.dim)[-1]
            jumps.append(pk.Jumps(lambda t, x, *a: entering * (1 - x[:, -1]), 1.0, lambda t, x, z, *a: z * regime))
        if (density := model.levy_density) is not None:
            length = self.down[0, 0]
            jumps.append(pk.LevyJumps(lambda z: length * density(length * z), coordinate=0))
        return jumps

    def _source(self, t: tf.Tensor, x: tf.Tensor, *a: tf.Tensor) -> tf.Tensor:
        model = self.model
        source = model.activity(t) * model.source(self._mixed(x)) + (x[:, -1] if model.switching else 0.0)
        return self.unit * (source + model.gain(a[0][:, 0]) if a else source)

    def _event(self) -> pk.Event:
        model = self.model
        parts: dict[str, Any] = {}

        def arguments(x: tf.Tensor, *a: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
            return self._y(x)[:, 0], a[0][:, 0] if a else tf.zeros_like(x[:, 0])

        if (payment := model.payment) is not None:
            parts["payment"] = lambda t, x, *a: self.unit * payment(*arguments(x, *a))
        if (ends := model.ends) is not None:
            parts["ends"] = lambda t, x: ends(self._y(x)[:, 0])
        if (shift := model.shift) is not None:
            parts["effect"] = lambda t, x, *a: shift(*arguments(x, *a))[:, None] * self.up[0]
        actions = model.choices and pk.Box(*model.choices[:2], [0] * model.choices[2])
        return pk.Event(model.event_dates, actions=actions, **parts)

    def _sets(self) -> dict[str, Any]:
        model, dim, rows = self.model, self.dim, np.abs(self.down)
        # Each side of the region is so short that y stays between its bounds.
        sides = np.min(np.where(rows > 0, 1 / rows.sum(axis=1, keepdims=True), np.inf), axis=0)
        sides[np.isinf(sides)] = 1 / rows.max()
        if model.switching:
            sides[-1] = 0
        sets: dict[str, Any] = {"region": pk.Box(LOWER * sides, UPPER * sides, [dim - 1] * bool(model.switching))}
        if model.barrier:
            place, value = model.barrier
            domain = pk.HalfSpaces(-self.down[:1], [-place])
            if np.count_nonzero(self.down[0]) == 1:
                domain = pk.Box([place / self.down[0, 0]] + [-np.inf] * (dim - 1), [np.inf] * dim)
            sets |= {"domain": domain, "boundary": self.unit * value}
        if model.wall:
            place, reward = model.wall
            walls = pk.Box([-np.inf] * dim, [place / self.down[0, 0]] + [np.inf] * (dim - 1))
            sets["reflection"] = pk.Reflection(walls, self.unit * self.down[0, 0] * reward)
        return sets

    def problem(self) -> pk.Problem:
        model, unit, parts = self.model, self.unit, self._sets()

        def payoff(x: tf.Tensor) -> tf.Tensor:
            return unit * model.payoff(self._mixed(x))

        parts["discount"] = model.discount
        if model.switching:
            saved = model.discount * (1 - model.switching[1])
            parts["discount"] = lambda t, x, *a: model.discount - saved * x[:, -1]
        if "stopping" in model.features:
            parts["stopping"] = pk.Stopping(lambda t, x: payoff(x), model.dates)
        if model.actions:
            parts["control"] = pk.Control(pk.Box(*model.actions))
        if model.event_dates:
            parts["events"] = [self._event()]
        if (f := model.nonlinearity) is not None:
            parts["nonlinearity"] = lambda t, x, u, grad: unit * f(u / unit, tf.reduce_sum(grad * self.up[0], 1) / unit)
        process = pk.JumpDiffusion(self.dim, self._drift, self._volatility, self._jumps())
        return pk.Problem(process, model.horizon, payoff, source=self._source, **parts)

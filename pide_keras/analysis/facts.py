"""What is simple about a problem, found by evaluating its functions where the process goes and beyond."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
import tensorflow as tf
import tensorflow_probability as tfp

from pide_keras.analysis.pilot import STEPS, run_pilot
from pide_keras.dynamics.clocks import Clock, coefficient
from pide_keras.dynamics.coefficients import Dynamics
from pide_keras.equation.problem import Problem
from pide_keras.randomness.laws import SizeLaw

MAX_JUMPS_ONE_BY_ONE = 100_000
_NEGATIVE_SHARE = 0.05
Function = Callable[..., tf.Tensor]


def _same(a: tf.Tensor, b: tf.Tensor) -> bool:
    """Equal up to rounding, wherever both are defined."""
    first, second = np.broadcast_arrays(np.asarray(a), np.asarray(b))
    with np.errstate(invalid="ignore"):
        return not (np.abs(first - second) > 2e-6 * np.maximum(np.abs(first), np.abs(second))).any()


class Structure:
    """Facts that let a scheme do less work for the same law. With `shortcuts=False` none is assumed.

    A *frozen* function keeps its value along each path; a *constant* one has the same value everywhere.
    `pushed` says that the drift will be changed, so that paths may go where the pilot's did not.
    """

    def __init__(
        self, problem: Problem, *, shortcuts: bool = True, pushed: bool = False, starts: np.ndarray | None = None
    ) -> None:
        self.dynamics = dynamics = Dynamics(problem)
        self.shortcuts = shortcuts
        self.pilot = pilot = run_pilot(dynamics, starts)
        self._check_intensities()
        self._origins = tf.tile(pilot.states[:, : pilot.states.shape[1] // (STEPS + 1)], [1, 2 * (STEPS + 1)])
        visited = tf.tile(pilot.states, [1, 2])
        stretch = tf.repeat(tf.constant([0, 4], dynamics.dtype), pilot.states.shape[1])
        self._states = visited + stretch * (visited - self._origins)
        self._times = tf.tile(pilot.times, [2])
        self._sizes = [tf.tile(z, [1, 2]) for z in pilot.sizes]
        for index in range(len(dynamics.clocks)):  # a rare jump may not have happened in the pilot
            self._states += tf.where(stretch > 0, self._effect(index)(self._times, visited), 0)
        if dynamics.faces is not None:
            self._states = dynamics.faces.pull_inside(self._states)
        if shortcuts:
            self._merge_clocks()
        still = self.constant if pushed else self.frozen
        self.frozen_drift, self.frozen_volatility = still(dynamics.drift), still(dynamics.volatility)
        self.linear = [self._is_linear(index) for index in range(len(dynamics.clocks))]
        self._pushed = pushed

    def _check_intensities(self) -> None:
        for clock in self.dynamics.clocks:
            rates = self.pilot.by_step(clock.intensity)
            if np.nansum(np.maximum(-rates, 0)) > _NEGATIVE_SHARE * np.nansum(np.abs(rates)):
                raise ValueError(
                    f"A jump intensity is negative (down to {np.nanmin(rates):g}) on paths from the region; "
                    "return a rate of zero or more, for example with tf.maximum(rate, 0.0)."
                )

    def frozen(self, function: Function) -> bool:
        here = function(self._times, self._states)
        return self.shortcuts and _same(here, function(0 * self._times, self._origins))

    def constant(self, function: Function) -> bool:
        values = np.asarray(function(self._times, self._states))
        return self.shortcuts and bool(np.isfinite(values).all()) and _same(values, values[..., :1])

    def _effect(self, index: int) -> Function:
        """A clock's effect as a function of (t, x) alone, with one jump size in each column."""
        return lambda t, x: self.dynamics.clocks[index].effect(t, x, self._sizes[index])

    def _effect_is_constant(self, index: int) -> bool:
        effect, elsewhere = self._effect(index), tf.roll(self._states, 1, axis=1)
        return self.shortcuts and _same(effect(self._times, self._states), effect(self._times[::-1], elsewhere))

    def _is_linear(self, index: int) -> bool:
        """Whether the effect of a sum of jumps is the sum of their effects, even for very many of them."""
        if not self.shortcuts:
            return False
        clock, z = self.dynamics.clocks[index], self._sizes[index]
        other = tf.roll(z, 1, axis=1)
        one, two, both, many = (
            np.asarray(clock.effect(self._times, self._states, size)) for size in (z, other, z + other, 2**20 * z)
        )
        with np.errstate(invalid="ignore"):
            additive = np.abs(one + two - both) <= 1e-5 * (np.abs(one) + np.abs(two))
        return bool(additive.all() and np.isfinite(many).all()) and _same(many, 2**20 * one)

    def _merge_clocks(self) -> None:
        """Turn Gamma clocks that each add to one coordinate into one vector of clocks, which costs less."""
        dynamics, dtype = self.dynamics, self.dynamics.dtype
        rate, slope = np.zeros((2, dynamics.dim))
        concentration, decay = np.ones((2, dynamics.dim))
        merged = []
        for index, clock in enumerate(dynamics.clocks):
            if clock.law.gamma is None or clock.law.components > 1:
                continue
            t, x = self._times[:1], self._states[:, :1]
            unit = np.asarray(clock.effect(t, x, tf.ones([1, 1], dtype)))[:, 0]
            axis = int(np.argmax(unit != 0))
            alone = np.count_nonzero(unit) == 1 and not slope[axis]
            if alone and self.constant(clock.rates) and self._effect_is_constant(index) and self._is_linear(index):
                rate[axis], slope[axis] = float(clock.rates(t, x)[0, 0]), unit[axis]
                concentration[axis], decay[axis] = (value.item() for value in clock.law.gamma)
                merged.append(index)
        if len(merged) < max(2, dynamics.dim / 2):
            return
        gamma = tfp.distributions.Gamma(tf.constant(concentration, dtype), tf.constant(decay, dtype))
        law = SizeLaw(gamma, dynamics.dim, dtype)
        vector = Clock(
            dynamics.dim,
            coefficient(rate, dynamics.dim, dtype),
            lambda t, x, z: z * tf.constant(slope[:, None], dtype),
            law,
        )
        kept = [index for index in range(len(dynamics.clocks)) if index not in merged]
        dynamics.clocks = [vector, *(dynamics.clocks[index] for index in kept)]
        self._sizes = [law.draw(self._times.shape[0], (2, 0)), *(self._sizes[index] for index in kept)]

    @cached_property
    def motions(self) -> list[int]:
        """The Brownian motions that move something."""
        volatility = np.asarray(self.dynamics.volatility(self._times, self._states))
        used = (volatility != 0).any(axis=-1).reshape(-1, volatility.shape[-2]).any(axis=0)
        # If none seems to, a function may still switch on where the pilot has not been.
        unsure = not self.shortcuts or (not used.any() and callable(self.dynamics.problem.process.volatility))
        return np.flatnonzero(used | unsure).tolist()

    @cached_property
    def expected_jumps(self) -> float:
        rate = sum(np.nanmean(self.pilot.by_step(clock.rates), axis=(1, 2)).sum() for clock in self.dynamics.clocks)
        return float(rate * self.dynamics.problem.horizon)

    def _ignore_jumps(self, functions: list[Function]) -> bool:
        """Whether the functions keep their values when the state jumps, by one jump or by a horizon's worth."""
        t, x = self._times, self._states
        changes = [self._effect(index)(t, x) for index in range(len(self.dynamics.clocks))]
        factors = 1.0, 4 * max(self.expected_jumps, 4)
        return all(
            _same(function(t, x), function(t, x + factor * change))
            for function in functions
            for change in changes
            for factor in factors
        )

    @cached_property
    def summable_jumps(self) -> bool:
        """Whether all jumps in a time step can be replaced by one draw for each clock, without error."""
        clocks = self.dynamics.clocks
        if not all(self.linear) or not all(clock.law.summable for clock in clocks):
            return False
        return self._ignore_jumps([c.rates for c in clocks] + [self._effect(i) for i in range(len(clocks))])

    @cached_property
    def passive_jumps(self) -> bool:
        """Whether nothing depends on the jumps until the end, and their effect does not depend on when."""
        dynamics = self.dynamics
        if dynamics.faces is not None or not self.summable_jumps:
            return False
        others = [dynamics.drift, dynamics.volatility, *filter(None, [dynamics.discount, dynamics.source])]
        effects = range(len(dynamics.clocks))
        steady = all(self._effect_is_constant(i) if self._pushed else self.frozen(self._effect(i)) for i in effects)
        return steady and self._ignore_jumps(others)

    def ignores(self, coordinates: np.ndarray) -> bool:
        """Whether no coefficient depends on the masked coordinates, so that a path shifted in them is a path."""
        dynamics, t, x = self.dynamics, self._times, self._states
        shuffled = tf.where(coordinates[:, None], tf.roll(x[:, ::-1], 1, axis=1), x)
        functions = [dynamics.drift, dynamics.volatility, *filter(None, [dynamics.discount, dynamics.source])]
        functions += [clock.rates for clock in dynamics.clocks] + [*map(self._effect, range(len(dynamics.clocks)))]
        return self.shortcuts and all(_same(function(t, x), function(t, shuffled)) for function in functions)

    @cached_property
    def constant_boundary(self) -> float | None:
        """The boundary value if it is one number, probed on the faces and at overshoots of many lengths."""
        dynamics, faces = self.dynamics, self.dynamics.faces
        if faces is None:
            return 0.0
        rng = np.random.default_rng(0)
        face = tf.transpose(tf.one_hot(rng.integers(faces.count, size=self._times.shape[0]), faces.count))
        beyond = np.ptp(np.asarray(self._states)) * np.maximum(rng.uniform(-0.2, 1.5, self._times.shape[0]), 0) ** 4
        depth = faces.distances(self._states) + tf.constant(beyond, dynamics.dtype)
        outside = self._states - faces.combine(tf.cast(face, dynamics.dtype) * depth)
        values = np.asarray(dynamics.boundary(self._times, outside))
        return float(values[0]) if self.shortcuts and (values == values[0]).all() else None

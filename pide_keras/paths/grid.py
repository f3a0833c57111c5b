"""Simulation on a time grid, with Poisson counts of jumps. The boundary is seen only at grid points."""

import math

import tensorflow as tf

from pide_keras import rows
from pide_keras.dynamics.clocks import Clock
from pide_keras.paths.scheme import Scheme
from pide_keras.paths.state import Paths, choose, in_use, record_diffusion, record_jumps, travel
from pide_keras.randomness.noise import Noise


class GridScheme(Scheme):
    """The paper's Euler-Maruyama scheme or, with `second_order`, Strang splitting of diffusion and jumps.

    Jumps that nothing else depends on are drawn once, from the intensity integrated over all steps.
    That has the same law as drawing them in every step.
    """

    def moves(self, duration: float) -> float:
        steps = math.ceil(self.steps * duration / self.dynamics.problem.horizon)
        return steps + 2 * len(self.dynamics.clocks) * (1 if self.structure.passive_jumps else steps)

    def advance(self, paths: Paths, start: tf.Tensor, end: tf.Tensor, noise: Noise) -> Paths:
        steps = self.steps_in(end - start)
        brownian = noise.fuse(lambda u: self.diffusion.whole_way(end - start, u))(noise.uniform(self.diffusion.motions))
        if self.structure.passive_jumps:
            return self._jumps_last(paths, (end - start) / steps, steps, brownian, noise)
        return self._jumps_in_every_step(paths, (end - start) / steps, steps, brownian, noise)

    def _diffuse(
        self, paths: Paths, step: tf.Tensor, left: tf.Tensor, remaining: tf.Tensor, u: tf.Tensor
    ) -> tuple[Paths, tf.Tensor]:
        step += tf.zeros_like(paths.time)
        increment = self.diffusion.increment(remaining, step, left, u)
        end = self.diffusion.step(paths, step, increment, u)
        moved = travel(self.dynamics, paths, step, end, trapezoid=self.second_order)
        return record_diffusion(moved, step, increment), remaining - increment

    def _hazards(self, paths: Paths, step: tf.Tensor) -> list[tf.Tensor]:
        return [step * clock.rates(paths.time, paths.state) for clock in self.dynamics.clocks]

    def _jumps_last(self, paths: Paths, step: tf.Tensor, steps: tf.Tensor, brownian: tf.Tensor, noise: Noise) -> Paths:
        def diffuse(state: tuple, u: tf.Tensor) -> tuple:
            left, paths, remaining, totals = state
            moved, remaining = self._diffuse(paths, step, left * step, remaining, u)
            hazards = self._hazards(paths, step)
            if self.second_order:
                hazards = [(a + b) / 2 for a, b in zip(hazards, self._hazards(moved, step), strict=True)]
            return left - 1, moved, remaining, [a + b for a, b in zip(totals, hazards, strict=True)]

        # Drawn before the steps' own noise, which matters less, to get the better Sobol coordinates.
        jump_noise = noise.reserved(sum(clock.count + clock.law.components for clock in self.dynamics.clocks))
        state = steps, paths, brownian, self._hazards(paths, 0 * step)
        if self.steps == 1:
            state = noise.fuse(lambda state: diffuse(state, tf.fill(brownian.shape, 0.5 + 0 * step)))(state)
        else:
            fused = noise.fuse(diffuse)
            state = noise.loop(
                lambda state: state[0] > 0, lambda s: fused(s, noise.uniform(self.diffusion.draws)), state
            )
        _, moved, _, hazards = state
        return self._jump(moved, paths, hazards, jump_noise)

    def _jumps_in_every_step(
        self, paths: Paths, step: tf.Tensor, steps: tf.Tensor, brownian: tf.Tensor, noise: Noise
    ) -> Paths:
        diffuse, settle = noise.fuse(self._diffuse), noise.fuse(self._settle)
        hazards = noise.fuse(lambda at: [tf.where(at.alive, h, 0) for h in self._hazards(at, step)])

        def one_step(state: tuple) -> tuple:
            left, paths, remaining = state
            draws = self.diffusion.draws
            part = step / 2 if self.second_order else step
            moved, remaining = diffuse(paths, part, left * step, remaining, noise.uniform(draws))
            at = moved if self.second_order else paths
            moved = self._jump(moved, at, hazards(at), noise)
            if self.second_order:
                moved, remaining = diffuse(moved, part, (left - 0.5) * step, remaining, noise.uniform(draws))
            return left - 1, settle(paths, moved), remaining

        return noise.loop(lambda state: state[0] > 0, one_step, (steps, paths, brownian))[1]

    def _settle(self, before: Paths, after: Paths) -> Paths:
        faces = self.dynamics.faces
        if faces is None:
            return after
        if in_use(after.lowest):
            return after._replace(lowest=tf.minimum(after.lowest, faces.distances(after.state)))
        return choose(before.alive, after._replace(alive=faces.inside(after.state)), before)

    def _jump(self, paths: Paths, at: Paths, hazards: list[tf.Tensor], noise: Noise) -> Paths:
        """Add Poisson numbers of jumps, with their effects taken at the time and state of `at`."""
        state, sizes = paths.state, []
        for clock, hazard, linear in zip(self.dynamics.clocks, hazards, self.structure.linear, strict=True):
            counts = noise.counts(hazard)
            if linear and clock.law.summable:
                total = noise.sums(clock.law, counts)
                change = clock.effect(at.time, at.state, total)
            else:
                change, total = _one_by_one(clock, at, counts, noise)
            # The counts are NaN where the intensity was, and that must reach the label.
            state += tf.where(tf.math.is_finite(rows.total(counts)), change, math.nan)
            sizes.append(total)
        return record_jumps(paths._replace(state=state), sizes=sizes, hazards=hazards)


def _one_by_one(clock: Clock, at: Paths, counts: tf.Tensor, noise: Noise) -> tuple[tf.Tensor, tf.Tensor]:
    def add_one(state: tuple) -> tuple:
        counts, change, total = state
        wanted = counts > 0
        z = noise.sizes(clock.law, wanted)
        change += tf.where(wanted, clock.effect(at.time, at.state, z), 0)
        return counts - 1, change, total + tf.where(wanted, z, 0)

    nothing = counts, tf.zeros_like(at.state), tf.zeros([clock.law.components, noise.batch], counts.dtype)
    return noise.loop(lambda state: tf.reduce_any(state[0] > 0), add_one, nothing)[1:]

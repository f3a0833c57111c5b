"""The regression for one value that f changes by nearly the same amount on every path.

The value without f takes many paths, but no network. The correction takes a network, but a rough one from few paths.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
import tensorflow as tf

from pide_keras.analysis.scales import spread_of_nonlinearity
from pide_keras.analysis.tails import RAREST_CLOCK
from pide_keras.labels.mean_payoff import MeanPayoff
from pide_keras.labels.step import Step
from pide_keras.labels.trajectories import Trajectories
from pide_keras.labels.watch import LabelWatch
from pide_keras.randomness.noise import Noise, stream_seed
from pide_keras.recipes.base import Context, Fit, Regression, root_mean_square
from pide_keras.recipes.fast.architecture import architecture
from pide_keras.recipes.fast.budget import WORK
from pide_keras.recipes.fast.costs import Costs
from pide_keras.recipes.fast.fitting import LABEL_SHARE, Data, Fitter, with_starts
from pide_keras.recipes.fast.layout import training_points
from pide_keras.recipes.fast.schemes import fast_scheme
from pide_keras.recipes.fast.settings import FastSettings

#: From so many labels, a network with a dozen effective parameters errs by about this share of the spread of φ.
FEWEST_TRAJECTORIES, ROUGHNESS = 1_024, 0.1
#: The standard error knows nothing of an event that no path has met. So the first paths expect to meet so many
#: rings of each clock, and so many of any event whose probability is the tolerance.
SIGHTINGS = 8
#: The midpoint rule errs by this share of its difference from the trapezoid rule, and by less if f grows like √t.
MIDPOINT_SHARE = 1 / 3


@dataclass(frozen=True)
class _Sample:
    """All that comes from one length of the scheme's steps."""

    trajectories: Trajectories
    mean: MeanPayoff
    spread: float  # see `spread_of_nonlinearity`; the many paths show rare states that the pilot has missed


class AlongPaths(Regression):
    """For one step of the midpoint rule. Only the fit at t=0 states errors; the others reach it through f alone."""

    def __init__(self, recipe: FastSettings, context: Context) -> None:
        self.recipe, self.context = recipe, context
        self.facts = facts = context.facts
        self._scheme = fast_scheme(recipe, facts, steps=1, may_favour_jumps=False)
        self._samples: dict[int, _Sample] = {}
        paths = self._sample(1).trajectories
        starts, ends = paths.start.states, paths.end.states
        # So few labels would not determine the further units that summaries usually get.
        settings = architecture(recipe, facts, ends) | {"width": recipe.width}
        self._fitter = Fitter(recipe, context, settings, with_starts(ends, starts))

    def _sample(self, coarsening: int) -> _Sample:
        if coarsening not in self._samples:
            self._scheme.mesh.share.assign(1 / coarsening)
            mean, ends = self._mean_payoff()
            spread = spread_of_nonlinearity(self.facts.dynamics, ends)
            self._samples[coarsening] = _Sample(self._trajectories(), mean, spread)
        return self._samples[coarsening]

    def _trajectories(self) -> Trajectories:
        context = self.context
        count = max(training_points(self.recipe, self.facts, context.networks), FEWEST_TRAJECTORIES)
        noise = Noise(stream_seed(context.seed, 6), count, self.facts.dynamics.dtype, xla=False)
        return Trajectories(self._scheme, noise)

    def _mean_payoff(self) -> tuple[MeanPayoff, tf.Tensor]:
        """The mean, and where the last of its paths ended.

        The blocks double until the noise is within its share of the tolerance, or the work is spent.
        """
        facts, recipe = self.facts, self.recipe
        mean = MeanPayoff(
            self._scheme, (self.context.seed, 7), sobol=facts.has_tables and "sobol" not in recipe.without
        )
        path_cost = Costs(self._scheme, 1, inverts=facts.has_tables).of_path(facts.problem.horizon)
        affordable = WORK * recipe.effort / (mean.block_paths * path_cost)
        wanted = self._fewest_paths() / mean.block_paths
        while (more := math.ceil(min(wanted, affordable)) - mean.blocks) > 0:
            ends = mean.add_blocks(more)
            if not math.isfinite(mean.value):  # the labels will report it
                break
            needed = mean.blocks * (mean.standard_error / (recipe.noise * abs(mean.value) + 1e-100)) ** 2
            wanted = min(needed, 2 * mean.blocks)
            self.context.progress(LABEL_SHARE * mean.blocks / max(min(needed, affordable), mean.blocks))
        return mean, ends

    def _fewest_paths(self) -> float:
        """The analysis warns of a clock that is rarer than `RAREST_CLOCK` and matters."""
        assert self.recipe.tolerance is not None
        rings = [count for count in self.facts.expected_rings if count >= RAREST_CLOCK]
        return SIGHTINGS / min([self.recipe.tolerance, *rings])

    def fit(self, step: Step, previous: Fit | None, later: Fit | None) -> Fit:
        sample = self._sample(step.coarsening)
        paths = sample.trajectories
        if step.start == step.end:
            return self._fit_to(step, paths.end.states, paths.terminal_values, previous)
        if step.middle is not None:
            at_middle = paths.term(paths.middle, step.middle.at(paths.middle.states))
            return self._fit_at_start(step, sample, at_middle, previous)
        payoffs = paths.payoffs - paths.payoffs.mean() + sample.mean.value
        labels = (payoffs + paths.term_at_end / 2) / paths.middle.discount
        return self._fit_to(step, paths.middle.states, labels, previous)

    def _fit_at_start(self, step: Step, sample: _Sample, at_middle: np.ndarray, previous: Fit | None) -> Fit:
        """From the `Trajectories.term` at the middle."""
        paths, mean = sample.trajectories, sample.mean
        value = np.full(len(at_middle), mean.value + at_middle.mean())
        trapezoid = (paths.term(paths.start, value) + paths.term_at_end) / 2
        return replace(
            self._fit_to(step, paths.start.states[:1], value[:1], previous),
            noise=math.hypot(mean.standard_error, at_middle.std() / math.sqrt(len(at_middle))),
            misfit=ROUGHNESS * sample.spread,
            step_error=MIDPOINT_SHARE * abs(float(np.mean(trapezoid - at_middle))),
            paths=len(at_middle) + mean.blocks * mean.block_paths,
        )

    def _fit_to(self, step: Step, points: np.ndarray, labels: np.ndarray, previous: Fit | None) -> Fit:
        LabelWatch(step, semilinear=True).add(labels)
        size, variance = root_mean_square(labels), float(labels.var())
        allowed = ROUGHNESS**2 * variance + (self.recipe.noise * size) ** 2
        data = Data(points, labels, np.ones(len(labels)), variance, size, allowed)
        network = self._fitter.fit(step, data, None if previous is None else previous.network).network
        lower, upper = points.min(axis=0).tolist(), points.max(axis=0).tolist()
        return Fit(network, step.start, lower, upper, size, noise=0.0, misfit=0.0, paths=0, escaped=0.0, guarded=0.0)

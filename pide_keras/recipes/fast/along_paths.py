"""The regression for one value that f changes by nearly the same amount on every path.

The value without f takes many paths, but no network. The correction takes networks, but rough ones from few paths.
"""

import math
from dataclasses import dataclass, field, replace
from itertools import pairwise

import numpy as np

from pide_keras.analysis.scales import expected_jumps, spread_of_nonlinearity
from pide_keras.analysis.tails import RAREST_CLOCK
from pide_keras.labels.mean_payoff import MeanPayoff
from pide_keras.labels.step import Step
from pide_keras.labels.trajectories import Trajectories
from pide_keras.labels.watch import LabelWatch
from pide_keras.paths.alignment import reflection_normal
from pide_keras.paths.choice import choose_scheme, is_exact
from pide_keras.randomness.noise import Noise, stream_seed
from pide_keras.recipes.base import Context, Fit, Regression, root_mean_square, scheme_refinement
from pide_keras.recipes.fast.architecture import architecture
from pide_keras.recipes.fast.budget import WORK
from pide_keras.recipes.fast.costs import Costs
from pide_keras.recipes.fast.fitting import LABEL_SHARE, Data, Fitter, with_starts
from pide_keras.recipes.fast.layout import gathering_pays, training_points
from pide_keras.recipes.fast.settings import FastSettings

#: From so many labels, a network with a dozen effective parameters errs by about this share of the spread of φ.
FEWEST_TRAJECTORIES, ROUGHNESS = 1_024, 0.1
#: The standard error knows nothing of an event that no path has met. So the first paths expect to meet so many
#: rings of each clock, and so many of any event whose probability is the tolerance.
SIGHTINGS = 8


@dataclass(frozen=True)
class _Sample:
    """All that comes from one length of the scheme's steps."""

    trajectories: Trajectories
    mean: MeanPayoff
    spread: float  # see `spread_of_nonlinearity`; the many paths show rare states that the pilot has missed
    fits: dict[float, Fit] = field(default_factory=dict)  # by their time


class AlongPaths(Regression):
    """Only its fit at t=0 states errors, since the later networks reach that time through f alone."""

    def __init__(self, recipe: FastSettings, context: Context) -> None:
        self.recipe, self.context = recipe, context
        self.facts = facts = context.facts
        self._scheme = choose_scheme(facts, recipe.scheme or "bridge", recipe.scheme_steps, scheme_refinement(recipe))
        self._scheme.gathers_stragglers = gathering_pays(self._scheme, 1)
        if "alignment" not in recipe.without:
            self._scheme.diffusion.reflection = reflection_normal(facts)
        self._is_exact = recipe.scheme == "bridge" and is_exact(facts)
        self._samples: dict[int, _Sample] = {}
        starts, ends = (self._sample(1).trajectories.states(time) for time in (0.0, facts.problem.horizon))
        # So few labels would not determine the further units that summaries usually get.
        settings = architecture(recipe, facts, ends) | {"width": recipe.width}
        self._fitter = Fitter(recipe, context, settings, with_starts(ends, starts))

    def _sample(self, coarsening: int) -> _Sample:
        """A twin takes the same paths and networks, unless it must also show the error of the scheme's steps."""
        coarsening = 1 if self._is_exact else coarsening
        if coarsening not in self._samples:
            self._scheme.mesh.share.assign(1 / coarsening)
            mean = self._mean_payoff()
            spread = spread_of_nonlinearity(self.facts.dynamics, mean.ends)
            self._samples[coarsening] = _Sample(self._trajectories(), mean, spread)
        return self._samples[coarsening]

    def _trajectories(self) -> Trajectories:
        context = self.context
        count = max(training_points(self.recipe, self.facts, context.networks), FEWEST_TRAJECTORIES)
        middles = [(start + end) / 2 for start, end in pairwise(context.times)]
        noise = Noise(stream_seed(context.seed, 6), count, self.facts.dynamics.dtype, xla=False)
        return Trajectories(self._scheme, sorted([*context.times, *middles]), noise)

    def _mean_payoff(self) -> MeanPayoff:
        """The blocks double until the noise is within its share of the tolerance, or the work is spent."""
        facts, recipe = self.facts, self.recipe
        mean = MeanPayoff(
            self._scheme, (self.context.seed, 7), sobol=facts.has_tables and "sobol" not in recipe.without
        )
        path_cost = Costs(self._scheme, 1, inverts=facts.has_tables).of_path(facts.problem.horizon)
        affordable = WORK * recipe.effort / (mean.block_paths * path_cost)
        wanted = self._fewest_paths() / mean.block_paths
        while (more := math.ceil(min(wanted, affordable)) - mean.blocks) > 0:
            mean.add_blocks(more)
            if not math.isfinite(mean.value):  # the labels will report it
                break
            needed = mean.blocks * (mean.standard_error / (recipe.noise * abs(mean.value) + 1e-100)) ** 2
            wanted = min(needed, 2 * mean.blocks)
            self.context.progress(LABEL_SHARE * mean.blocks / max(min(needed, affordable), mean.blocks))
        return mean

    def _fewest_paths(self) -> float:
        """The analysis warns of a clock that is rarer than `RAREST_CLOCK` and matters."""
        assert self.recipe.tolerance is not None
        rings = [count for count in expected_jumps(self.facts.dynamics, self.facts.pilot) if count >= RAREST_CLOCK]
        return SIGHTINGS / min([self.recipe.tolerance, *rings])

    def recall(self, step: Step, fit: Fit) -> None:
        sample = self._sample(step.coarsening)
        sample.trajectories.terms(step)
        sample.fits[step.start] = fit

    def fit(self, step: Step, previous: Fit | None, later: Fit | None) -> Fit:
        sample = self._sample(step.coarsening)
        terms = sample.trajectories.terms(step)
        labels = sample.trajectories.labels(step.start, terms, sample.mean.value)
        LabelWatch(step, semilinear=True).add(labels)
        if step.start == 0:
            return self._fit_at_start(step, sample, float(labels.mean()), terms, previous)
        if step.start not in sample.fits:
            sample.fits[step.start] = self._fit_to(step, sample.trajectories.states(step.start), labels, previous)
        return sample.fits[step.start]

    def _fit_at_start(self, step: Step, sample: _Sample, value: float, terms: np.ndarray, previous: Fit | None) -> Fit:
        mean = sample.mean
        return replace(
            self._fit_to(step, sample.trajectories.states(0.0)[:1], np.array([value]), previous),
            noise=math.hypot(mean.standard_error, terms.std() / math.sqrt(len(terms))),
            misfit=ROUGHNESS * sample.spread,
            paths=len(terms) + mean.blocks * mean.block_paths,
        )

    def _fit_to(self, step: Step, points: np.ndarray, labels: np.ndarray, previous: Fit | None) -> Fit:
        size, variance = root_mean_square(labels), float(labels.var())
        allowed = ROUGHNESS**2 * variance + (self.recipe.noise * size) ** 2
        data = Data(points, labels, np.ones(len(labels)), variance, size, allowed)
        network = self._fitter.fit(step, data, None if previous is None else previous.network).network
        lower, upper = points.min(axis=0).tolist(), points.max(axis=0).tolist()
        return Fit(network, step.start, lower, upper, size, noise=0.0, misfit=0.0, paths=0, escaped=0.0, guarded=0.0)

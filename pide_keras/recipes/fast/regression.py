"""The fast recipe's regression: averaged labels, then Levenberg-Marquardt."""

import math
from functools import partial
from typing import NamedTuple

import numpy as np
import tensorflow as tf

from pide_keras.analysis.facts import Facts
from pide_keras.labels.averages import AveragedLabels
from pide_keras.labels.step import Step, StepLabels
from pide_keras.labels.transport import TransportedLabels
from pide_keras.labels.watch import LabelWatch
from pide_keras.networks.base import built
from pide_keras.networks.levenberg import LevenbergMarquardt, initial_weights
from pide_keras.networks.smooth import SmoothNetwork
from pide_keras.paths.alignment import reflection_normal
from pide_keras.paths.choice import choose_scheme, has_rare_jumps_in_steps
from pide_keras.recipes.base import Context, Fit, Regression, root_mean_square, scheme_refinement
from pide_keras.recipes.fast.architecture import architecture, sharpness
from pide_keras.recipes.fast.budget import Budget
from pide_keras.recipes.fast import directions
from pide_keras.recipes.fast.faces import touches, towards_faces
from pide_keras.recipes.fast.misfit import misfit
from pide_keras.recipes.fast.settings import FEW_DIMENSIONS, FastSettings

#: Most steps of Levenberg-Marquardt at effort one, from Xavier weights and from the previous network's.
_COLD_ITERATIONS, _WARM_ITERATIONS = 120, 20
#: A fit stops once its mean squared residual is this share of the variance that it may add to u.
_NEGLIGIBLE_LOSS = 1 / 25
#: The first labels after the horizon are steep where φ meets the boundary value. They are no outliers.
_NETWORKS_WITHOUT_OUTLIERS = 3
_FEWEST_INSIDE = 0.05  # a smaller share of the points says too little about the region
_LABEL_SHARE = 0.8  # of the progress bar
#: A network that sees only a few directions may miss u by this many times the noise that is aimed at.
_BASIS_MISFIT = 2


class _Data(NamedTuple):
    points: np.ndarray
    values: np.ndarray
    emphasis: np.ndarray
    variance: float  # of a label


def _has_tables(facts: Facts) -> bool:
    """Whether every size can be drawn from a uniform number. Tables are a shortcut too."""
    laws = [clock.law for clock in facts.dynamics.clocks]
    return all(facts.shortcuts and law.table is not None for law in laws)


class FastRegression(Regression):
    def __init__(self, recipe: FastSettings, context: Context) -> None:
        self.recipe, self.context = recipe, context
        self.dynamics = context.facts.dynamics
        self.problem = problem = self.dynamics.problem
        scheme = choose_scheme(context.facts, recipe.scheme or "bridge", recipe.scheme_steps, scheme_refinement(recipe))
        if self._uses("alignment"):
            scheme.diffusion.reflection = reflection_normal(context.facts)
        if has_rare_jumps_in_steps(context.facts):
            scheme.favour_jumps(problem.horizon / (context.networks // 2 or 1))
        inverts = _has_tables(context.facts)
        self.budget = Budget(recipe, scheme, context.networks, inverts=inverts)
        # All networks standardise alike, like the widest training set, so that each can start from the last.
        self._widest = self._points(problem.horizon if context.networks > 1 else 0.0)
        self._architecture = architecture(recipe, context.facts, self._widest)
        if context.resumed is not None:
            self._architecture = context.resumed.get_config() | {"name": None}
        if self._architecture["pooled"]:  # the summaries change far more over time than within one set
            self._widest = np.vstack([self._widest, self._points(0.0)[: len(self._widest) // 4]])
        self._scaling: list[np.ndarray] | None = None
        rng = np.random.default_rng([context.seed, 3])
        blank = self._blank()
        self._basis = directions.input_basis(blank, self.dynamics, self._widest) if self._uses("directions") else None
        inputs = None if self._basis is None else len(self._basis)
        self._prior = initial_weights(blank, rng, sharpness(recipe, self.dynamics.dim), inputs)
        kind = TransportedLabels if context.facts.pushed else StepLabels
        self.labels = kind(scheme, self._blank if context.networks > 1 else None)
        self.averages = AveragedLabels(
            self.labels,
            self.budget.layout,
            context.seed,
            inverts=inverts,
            sobol=self._uses("sobol"),
            variates=self._uses("control_variates"),
            xla=context.xla,
        )

    def _uses(self, technique: str) -> bool:
        return technique not in self.recipe.without

    def _blank(self) -> SmoothNetwork:
        network = SmoothNetwork(**self._architecture)
        built(network)
        if self._scaling is None:
            network.adapt(self._widest)
            self._scaling = network.get_weights()
        network.set_weights(self._scaling)
        return network

    def _points(self, time: float) -> np.ndarray:
        points = self.context.sets.points(time, self.budget.layout.points, edges=self.dynamics.dim <= FEW_DIMENSIONS)
        domain = self.problem.domain
        if domain is not None and (self.context.facts.pushed or touches(domain, points)):
            moved = towards_faces(domain, points, self.problem.region.integers)
            points = moved if time else np.where(self.problem.region.contains(moved)[:, None], moved, points)
        return points.astype(self.problem.dtype).astype(np.float64)

    def fit(self, step: Step, previous: Fit | None, later: Fit | None) -> Fit:
        points = self._points(step.start)
        watch = LabelWatch(step, semilinear=self.problem.nonlinearity is not None)
        if step.start == step.end:
            values = np.asarray(self.dynamics.terminal(tf.constant(points.T, self.dynamics.dtype)), np.float64)
            emphasis, variance, paths = self.context.sets.emphasis(points, values), 0.0, 0
            watch.add(values)
        else:
            values, emphasis, variance, paths = self._average(step, points, later, watch)

        size = root_mean_square(emphasis * values)
        optimiser = self._regress(step, _Data(points, values, emphasis, variance), previous)
        weight = self.budget.weight(step.start)
        noise = weight * math.sqrt(variance * self.budget.share_of_noise(optimiser.effective_parameters))
        missed = weight * misfit(points, optimiser.residuals, variance)
        lower, upper = points.min(axis=0).tolist(), points.max(axis=0).tolist()
        return Fit(optimiser.network, step.start, lower, upper, size, noise, missed, paths, **watch.shares)

    def _scale(self, points: np.ndarray, values: np.ndarray) -> float:
        """The size of u by which the noise is judged. A tolerance is a share of the mean of |u| on the region."""
        if self.recipe.tolerance is None:
            return root_mean_square(values)
        inside = self.problem.region.contains(points)
        sizes = np.abs(values[inside] if inside.mean() > _FEWEST_INSIDE else values)
        return float(sizes.mean() or np.abs(values).mean())

    def _regress(self, step: Step, data: _Data, previous: Fit | None) -> LevenbergMarquardt:
        """Within the basis, if there is one, until that fails for the first time. From then on with all inputs."""
        network, basis, prior = self._blank(), self._basis, self._prior
        warm = previous is not None and self._uses("warm_start")
        if previous is not None and warm:
            network.set_weights(previous.network.get_weights())
        size = self._scale(data.points, data.emphasis * data.values)
        start = partial(LevenbergMarquardt, network, data.points, data.values, emphasis=data.emphasis)
        if basis is not None and (previous is None or directions.keeps_to(basis, previous.network)):
            optimiser = start(prior, warm=warm, basis=basis)
            self._train(optimiser, step, size, data.variance)
            if not directions.is_too_narrow(optimiser.loss, data.variance, _BASIS_MISFIT * self.recipe.noise * size):
                return optimiser
            warm = True
        optimiser = start(prior if basis is None else directions.for_all_inputs(basis, prior, network.width), warm=warm)
        self._train(optimiser, step, size, data.variance)
        return optimiser

    def _train(self, optimiser: LevenbergMarquardt, step: Step, size: float, variance: float) -> None:
        context, listeners, network = self.context, self.context.listeners, optimiser.network
        # The first step after the horizon meets the boundary and the nonlinearity for the first time.
        nearly_fitted = self._uses("warm_start") and step.index > 1
        patience = (self.recipe.effort * sharpness(self.recipe, self.dynamics.dim)) ** 0.25
        most = math.ceil((_WARM_ITERATIONS if nearly_fitted else _COLD_ITERATIONS) * patience)
        # Where transport follows a poor gradient, a few labels are far off, and must not spoil the next policy.
        has_outliers = context.facts.pushed and step.index >= _NETWORKS_WITHOUT_OUTLIERS
        good_enough = _NEGLIGIBLE_LOSS * self.budget.tolerance(size)
        outlier_noise = math.sqrt(variance) if has_outliers else None
        has_detail = sharpness(self.recipe, self.dynamics.dim) > 1
        losses = optimiser.iterate(good_enough, outlier_noise, variance if has_detail else math.inf)
        with listeners.fit(network, step, epochs=most, steps=1):
            for epoch in range(most):
                listeners.begin_epoch(epoch)
                listeners.begin_batch(0)
                finished = next(losses, None) is None
                context.progress(_LABEL_SHARE + (1 - _LABEL_SHARE) * epoch / most)
                if listeners:
                    optimiser.write()
                listeners.end_batch(0, optimiser.loss)
                listeners.end_epoch(epoch, optimiser.loss)
                if finished or network.stop_training:
                    break
            optimiser.write()

    def _average(
        self, step: Step, points: np.ndarray, later: Fit | None, watch: LabelWatch
    ) -> tuple[np.ndarray, np.ndarray, float, int]:
        """The labels, their emphasis, their variance and the number of paths."""
        self.labels.load(step)
        if later is not None:
            self.labels.watch_for_escapes(later.lower, later.upper)
        averages, layout = self.averages.open(step, points, watch), self.budget.layout
        budget, duration = self.budget, step.end - step.start
        compiled = budget.worth_compiling(1, duration)
        averages.add_round(compiled=compiled)
        emphasise = partial(self.context.sets.emphasis, points)
        values, emphasis, variance = averages.estimate(emphasise)
        rounds = budget.rounds(variance, self._scale(points, emphasis * values), step)
        compiled = compiled or budget.worth_compiling(rounds, duration)
        while averages.rounds < rounds:
            self.context.progress(_LABEL_SHARE * averages.rounds / rounds)
            averages.add_round(compiled=compiled)
        return *averages.estimate(emphasise), rounds * layout.blocks * layout.block_paths

"""The fast recipe's regression: averaged labels, then Levenberg-Marquardt."""

import math
from functools import partial

import numpy as np
import tensorflow as tf

from pide_keras.labels.averages import AveragedLabels, Averages
from pide_keras.labels.step import Step, StepLabels
from pide_keras.labels.transport import TransportedLabels
from pide_keras.labels.watch import LabelWatch
from pide_keras.networks.levenberg import LevenbergMarquardt
from pide_keras.recipes.base import Context, Fit, Regression, root_mean_square
from pide_keras.recipes.fast.allocation import allocation_pays, path_shares
from pide_keras.recipes.fast.architecture import architecture
from pide_keras.recipes.fast.budget import Budget
from pide_keras.recipes.fast.faces import emphasis_in_layer, touches, towards_faces
from pide_keras.recipes.fast.fitting import LABEL_SHARE, Data, Fitter, with_starts
from pide_keras.recipes.fast.layout import usual_steps
from pide_keras.recipes.fast.misfit import misfit, noise_growth
from pide_keras.recipes.fast.schemes import fast_scheme
from pide_keras.recipes.fast.settings import FEW_DIMENSIONS, FastSettings

_FEWEST_INSIDE = 0.05  # a smaller share of the points says too little about the region
#: A network gets further rounds if it needs more than this many times those that it has.
_WORTH_MORE_ROUNDS = 1.15


def _noisy_parameters(points: np.ndarray, optimiser: LevenbergMarquardt) -> float:
    """The fit is as noisy as if it had so many parameters, and were used only at its training points."""
    return optimiser.effective_parameters * noise_growth(points, optimiser.leverage)


class FastRegression(Regression):
    def __init__(self, recipe: FastSettings, context: Context) -> None:
        self.recipe, self.context = recipe, context
        self.dynamics = context.facts.dynamics
        self.problem = self.dynamics.problem
        scheme = fast_scheme(recipe, context.facts, usual_steps(context.networks))
        inverts = context.facts.has_tables
        self.budget = Budget(recipe, scheme, context.networks, inverts=inverts)
        self._kept_points: dict[float, np.ndarray] = {}
        self._fitter = self._make_fitter()
        kind = TransportedLabels if context.facts.pushed else StepLabels
        self.labels = kind(scheme, self._fitter.blank if context.networks > 1 else None)
        self.averages = AveragedLabels(
            self.labels,
            self.budget.layout,
            context.seed,
            inverts=inverts,
            sobol=self._uses("sobol"),
            variates=self._uses("control_variates"),
            xla=context.xla,
            meanwhile=context.meanwhile,
        )

    def _uses(self, technique: str) -> bool:
        return technique not in self.recipe.without

    def _make_fitter(self) -> Fitter:
        context = self.context
        widest = self._points(self.problem.horizon if context.networks > 1 else 0.0)
        settings = architecture(self.recipe, context.facts, widest)
        if context.resumed is not None:
            settings = context.resumed.get_config() | {"name": None}
        if settings["pooled"] or self.problem.region.is_point:
            widest = with_starts(widest, self._points(0.0))
        return Fitter(self.recipe, context, settings, widest)

    def _points(self, time: float) -> np.ndarray:
        """A twin meets the same times again. Only sets in few dimensions are small enough to keep for it."""
        if self.dynamics.dim > FEW_DIMENSIONS:
            return self._new_points(time)
        if time not in self._kept_points:
            self._kept_points[time] = self._new_points(time)
        return self._kept_points[time]

    def _new_points(self, time: float) -> np.ndarray:
        points = self.context.sets.points(time, self.budget.layout.points, edges=self.dynamics.dim <= FEW_DIMENSIONS)
        domain = self.problem.domain
        if domain is not None and (self.context.facts.pushed or touches(domain, points)):
            moved = towards_faces(domain, points, self.problem.region.integers)
            points = moved if time else np.where(self.problem.region.contains(moved)[:, None], moved, points)
        return points.astype(self.problem.dtype).astype(np.float64)

    def _emphasis(self, points: np.ndarray, values: np.ndarray) -> np.ndarray:
        emphasis, domain = self.context.sets.emphasis(points, values), self.problem.domain
        if domain is not None and self.context.facts.pushed:
            return emphasis * emphasis_in_layer(domain, points)
        return emphasis

    def fit(self, step: Step, previous: Fit | None, later: Fit | None) -> Fit:
        points = self._points(step.start)
        watch = LabelWatch(step, semilinear=self.problem.nonlinearity is not None)
        if step.start == step.end:
            values = np.asarray(self.dynamics.terminal(tf.constant(points.T, self.dynamics.dtype)), np.float64)
            watch.add(values)
            data, paths = self._data(points, values, self._emphasis(points, values), 0.0), 0
            optimiser = self._fitter.fit(step, data, None if previous is None else previous.network)
        else:
            self.labels.load(step)
            if later is not None:
                self.labels.watch_for_escapes(later.lower, later.upper)
            averages, layout = self.averages.open(step, points, watch), self.budget.layout
            data, optimiser = self._average_and_fit(step, points, averages, previous)
            paths = averages.rounds * layout.blocks * layout.block_paths

        size, weight = root_mean_square(data.emphasis * data.values), self.budget.weight(step.start)
        share = self.budget.share_of_noise(_noisy_parameters(points, optimiser), step)
        noise = weight * math.sqrt(data.variance * share)
        missed = weight * misfit(points, optimiser.residuals, data.variance, optimiser.leverage)
        lower, upper = points.min(axis=0).tolist(), points.max(axis=0).tolist()
        return Fit(optimiser.network, step.start, lower, upper, size, noise, missed, paths, **watch.shares)

    def _average_and_fit(
        self, step: Step, points: np.ndarray, averages: Averages, previous: Fit | None
    ) -> tuple[Data, LevenbergMarquardt]:
        averages.add_rounds(1, compiled=self.budget.worth_compiling(None, step.end - step.start))
        data = self._reduce_noise(step, points, averages)
        optimiser = self._fitter.fit(step, data, None if previous is None else previous.network)
        if self.recipe.tolerance is not None:  # those rounds rested on a guess at the effective parameters
            parameters = _noisy_parameters(points, optimiser)
            if self._rounds_wanted(step, data, averages, parameters) > averages.rounds:
                data = self._reduce_noise(step, points, averages, parameters)
                optimiser = self._fitter.fit(step, data, optimiser.network)
        return data, optimiser

    def _rounds_wanted(self, step: Step, data: Data, averages: Averages, parameters: float | None) -> int:
        wanted = self.budget.rounds(data.variance * averages.rounds, data.scale, step, parameters)
        return wanted if wanted > _WORTH_MORE_ROUNDS * averages.rounds else averages.rounds

    def _reduce_noise(
        self, step: Step, points: np.ndarray, averages: Averages, parameters: float | None = None
    ) -> Data:
        """A growing Sobol net needs fewer rounds than its variance foretells. So they double, and it is asked again."""
        budget, duration = self.budget, step.end - step.start
        compiled = budget.worth_compiling(None, duration)
        while True:
            estimate = averages.estimate(partial(self._emphasis, points))
            data = self._data(points, estimate.values, estimate.weights, estimate.variance)
            wanted = self._rounds_wanted(step, data, averages, parameters)
            if wanted == averages.rounds:
                return data
            if averages.rounds == 1 and self._uses("allocation") and allocation_pays(self.context.facts, budget.layout):
                shares = path_shares(points, estimate.noise, self.problem.domain)
                if shares is not None:
                    averages.share_out(shares)
            compiled = compiled or budget.worth_compiling(wanted, duration)
            more = min(wanted - averages.rounds, averages.rounds)
            averages.add_rounds(more, compiled=compiled, progress=partial(self._show_rounds, wanted))

    def _show_rounds(self, wanted: int, done: int) -> None:
        self.context.progress(LABEL_SHARE * done / wanted)

    def _data(self, points: np.ndarray, values: np.ndarray, emphasis: np.ndarray, variance: float) -> Data:
        scale = self._scale(points, emphasis * values)
        return Data(points, values, emphasis, variance, scale, self.budget.tolerance(scale))

    def _scale(self, points: np.ndarray, values: np.ndarray) -> float:
        """The size of u by which the noise is judged. A tolerance is a share of the mean of |u| on the region.

        That size also serves for stopping, where rewards far from the region would excuse too much noise within it.
        """
        if self.recipe.tolerance is None and self.problem.stopping is None:
            return root_mean_square(values)
        inside = self.problem.region.contains(points)
        sizes = np.abs(values[inside] if inside.mean() > _FEWEST_INSIDE else values)
        return float(sizes.mean() or np.abs(values).mean())

"""Fit the fast recipe's networks to labels, by Levenberg-Marquardt."""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from pide_keras.labels.step import Step
from pide_keras.networks.base import Network, built
from pide_keras.networks.levenberg import LevenbergMarquardt, Outliers, initial_weights
from pide_keras.networks.smooth import SmoothNetwork
from pide_keras.recipes.base import Context
from pide_keras.recipes.fast import directions
from pide_keras.recipes.fast.architecture import sharpness
from pide_keras.recipes.fast.caution import caution_for
from pide_keras.recipes.fast.settings import FastSettings

#: Most steps of Levenberg-Marquardt at effort one, from Xavier weights.
_COLD_ITERATIONS = 120
#: A fit stops once its mean squared residual is this share of the variance that it may add to u.
_NEGLIGIBLE_LOSS = 1 / 25
#: The first labels after the horizon are steep where φ meets the boundary value. They are no outliers.
_NETWORKS_WITHOUT_OUTLIERS = 3
#: A network that sees only a few directions may miss u by this many times the noise that is aimed at.
_BASIS_MISFIT = 2
LABEL_SHARE = 0.8  # of the progress bar


class Data(NamedTuple):
    points: np.ndarray
    values: np.ndarray
    emphasis: np.ndarray  # the factor on each residual
    variance: float  # of a label
    scale: float  # the size of u by which errors are judged
    allowed: float  # the variance that the fit may add to u


def with_starts(ends: np.ndarray, starts: np.ndarray) -> np.ndarray:
    """A set to standardise on. Summaries, and paths from one point, may move far more over time than they spread."""
    return np.vstack([ends, starts[: len(ends) // 4]])


class Fitter:
    """All networks standardise alike, like the `widest` training set, so that each can start from the last."""

    def __init__(self, recipe: FastSettings, context: Context, architecture: dict, widest: np.ndarray) -> None:
        self.recipe, self.context, self._architecture = recipe, context, architecture
        self._starts_warm = "warm_start" not in recipe.without
        self._caution = caution_for(context.facts)
        network = built(SmoothNetwork(**architecture))
        network.adapt(widest)
        self._scaling = network.get_weights()
        self._unused = [network]  # a Keras model takes as long to build as a rough fit
        self._basis = directions.input_basis(
            network, context.facts.dynamics, widest, with_directions="directions" not in recipe.without
        )
        inputs, rng = None if self._basis is None else len(self._basis), np.random.default_rng([context.seed, 3])
        self._prior = initial_weights(network, rng, sharpness(recipe, network.dim), inputs)

    def blank(self) -> SmoothNetwork:
        return self._with_weights(self._scaling)

    def _with_weights(self, weights: list[np.ndarray]) -> SmoothNetwork:
        network = self._unused.pop() if self._unused else built(SmoothNetwork(**self._architecture))
        network.set_weights(weights)
        return network

    def fit(self, step: Step, data: Data, previous: Network | None) -> LevenbergMarquardt:
        """Within the basis, if there is one, until that first fails. From then on with all inputs, if possible."""
        # The network for a φ that jumps has units so sharp that they would survive as a spike between two points.
        if step.index == 1 and self.context.facts.terminal_jumps:
            previous = None
        network = self._with_weights(self._scaling if previous is None else previous.get_weights())
        basis, prior, warm = self._basis, self._prior, previous is not None and self._starts_warm
        start = partial(LevenbergMarquardt, network, data.points, data.values, emphasis=data.emphasis)
        if basis is not None and not directions.is_confined(network):
            if directions.keeps_to(basis, network):
                optimiser = start(prior, warm=warm, basis=basis)
                self._train(optimiser, step, data)
                allowed = _BASIS_MISFIT * self.recipe.noise * data.scale
                if not directions.is_too_narrow(optimiser.loss, data.variance, allowed):
                    return optimiser
                warm = True
            prior = directions.for_all_inputs(basis, prior, network.width)
            basis = None
        optimiser = start(prior, warm=warm, basis=basis)
        self._train(optimiser, step, data)
        return optimiser

    def _outliers(self, step: Step, data: Data) -> Outliers | None:
        """Where transport follows a poor gradient, a few labels are far off, and must not spoil the next policy."""
        if not self.context.facts.pushed or step.index < _NETWORKS_WITHOUT_OUTLIERS:
            return None
        return Outliers(self._caution.outlier_noises * math.sqrt(data.variance), self._caution.outlier_quartiles)

    def _train(self, optimiser: LevenbergMarquardt, step: Step, data: Data) -> None:
        context, listeners, network = self.context, self.context.listeners, optimiser.network
        # The first step after the horizon meets the boundary and the nonlinearity for the first time.
        nearly_fitted = self._starts_warm and step.index > 1
        patience = (self.recipe.effort * sharpness(self.recipe, network.dim)) ** 0.25
        most = math.ceil((self._caution.warm_iterations if nearly_fitted else _COLD_ITERATIONS) * patience)
        has_detail = sharpness(self.recipe, network.dim) > 1
        losses = optimiser.iterate(
            good_enough=_NEGLIGIBLE_LOSS * data.allowed,
            outliers=self._outliers(step, data),
            variance=data.variance if has_detail else math.inf,
            penalty_factor=self._caution.penalty_factor,
        )
        with listeners.fit(network, step, epochs=most, steps=1):
            for epoch in range(most):
                listeners.begin_epoch(epoch)
                listeners.begin_batch(0)
                finished = next(losses, None) is None
                context.progress(LABEL_SHARE + (1 - LABEL_SHARE) * epoch / most)
                if listeners:
                    optimiser.write()
                listeners.end_batch(0, optimiser.loss)
                listeners.end_epoch(epoch, optimiser.loss)
                if finished or network.stop_training:
                    break
            optimiser.write()

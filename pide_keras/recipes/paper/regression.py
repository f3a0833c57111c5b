"""The paper's regression: stochastic gradient descent on a stream of single-path labels."""

import math
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import tensorflow as tf

from pide_keras.equation.sampling import by_neighbourhood, without_tails
from pide_keras.equation.sets import Box
from pide_keras.labels.step import Step, StepLabels
from pide_keras.labels.stream import LabelStream
from pide_keras.labels.watch import LabelWatch
from pide_keras.networks.activated_first import ActivatedFirstNetwork
from pide_keras.networks.adam import AdamTrainer
from pide_keras.networks.base import Network, built
from pide_keras.networks.custom import custom_network
from pide_keras.networks.normalised import NormalisedNetwork
from pide_keras.paths.choice import choose_scheme
from pide_keras.randomness.noise import Noise
from pide_keras.recipes.base import Context, Fit, Regression, root_mean_square

#: The sample of a training set from which ξ is drawn. It is so large that the network cannot tell its points apart.
_POOL_ENTRIES, _SMALLEST_POOL, _LARGEST_POOL = 2**22, 4_096, 2**17
#: A block of mini-batches stays within so many numbers. Its possible lengths all divide an epoch.
_BLOCK_ENTRIES, _BLOCK_LENGTHS = 2**22, (10, 5, 4, 2)
#: The finished network is compared with so many fresh mini-batches, in bins by its value and by a few coordinates.
_VALIDATION_BATCHES, _BINS, _BINNED_COORDINATES = 20, 16, 8
#: A bin's squared mean counts as misfit only beyond this many times what noise would give it.
_NOISE_ALLOWANCE = 3
#: Adam leaves as much noise in u as a least-squares fit of this many parameters to all labels would. Measured on
#: stop-loss covers whose labels scatter by 2 to 10 times u.
_NOISE_PARAMETERS = 16
#: With fewer evaluations of a hidden unit in the whole solve, compiling takes longer than it saves.
_WORTH_COMPILING = 5e7
_EPOCH = 100  # steps between calls of the user's callbacks


class PaperRegression(Regression):
    def __init__(self, recipe: Any, context: Context) -> None:
        self.recipe, self.context = recipe, context
        self.dynamics = dynamics = context.facts.dynamics
        scheme = choose_scheme(context.facts, recipe.scheme, recipe.scheme_steps)
        self.labels = StepLabels(scheme, self._blank if context.networks > 1 else None)
        work = context.networks * recipe.steps * recipe.batch_size * recipe.width
        self._xla = context.xla and work > _WORTH_COMPILING
        self.trainer = AdamTrainer(self._blank(), recipe.learning_rate, recipe.drops, recipe.beta_2, self._xla)
        # Mini-batches are simulated and consumed in blocks, which spreads the cost of each call.
        width = 4 * dynamics.dim + (recipe.width if context.networks > 1 else 0)
        self.block = next((n for n in _BLOCK_LENGTHS if n * recipe.batch_size * width <= _BLOCK_ENTRIES), 1)
        pool_size = min(_LARGEST_POOL, max(_POOL_ENTRIES // dynamics.dim, _SMALLEST_POOL))
        self._pool = tf.Variable(tf.zeros([dynamics.dim, pool_size], dynamics.dtype))
        self._uniform = tf.Variable(True)
        self._streams: dict[str, LabelStream] = {}

    def _blank(self) -> Network:
        recipe, dim, dtype = self.recipe, self.dynamics.dim, self.dynamics.dtype.name
        if recipe.network is not None:
            return custom_network(recipe.network, dim, dtype, self.context.seed)
        kind = ActivatedFirstNetwork if recipe.activate_first else NormalisedNetwork
        return built(kind(dim, recipe.width, recipe.depth, recipe.activation, recipe.normalise_output, dtype=dtype))

    def _points(self, noise: Noise) -> tf.Tensor:
        """ξ: drawn from a large sample of the training set, unless a box at t=0 can give independent ones."""
        region, pool = self.dynamics.problem.region, self._pool

        def uniform(u: tf.Tensor) -> tf.Tensor:
            return region.lower[:, None] + (region.upper - region.lower)[:, None] * u

        def pooled(u: tf.Tensor) -> tf.Tensor:
            cells = self.recipe.batch_size if self.recipe.stratify else 1
            position = (tf.cast(tf.range(noise.batch) % cells, u.dtype) + u[0]) * (pool.shape[1] / cells)
            return tf.gather(pool, tf.minimum(tf.cast(position, tf.int32), pool.shape[1] - 1), axis=1)

        u = noise.uniform(self.dynamics.dim)
        return noise.fuse(lambda u: tf.where(self._uniform, uniform(u), pooled(u)))(u)

    def _simulate(self, kind: str, block: tf.Tensor, seed: tf.Tensor) -> tuple:
        size = self.recipe.batch_size
        noise = Noise(seed, self.block * size, self.dynamics.dtype, self._xla)
        x = self._points(noise)
        if kind == "terminal":
            y, tally = self.dynamics.terminal(x), None
        else:
            y, tally, _ = self.labels.draw(x, noise, midpoint=kind == "midpoint")
        return tf.stack(tf.split(x, self.block, axis=1)), tf.reshape(y, [self.block, size]), tally

    def _open(self, step: Step) -> Iterator[Any]:
        kind = "terminal" if step.start == step.end else "endpoint" if step.middle is None else "midpoint"
        if kind not in self._streams:
            self._streams[kind] = LabelStream(partial(self._simulate, kind), self.context.seed)
        return self._streams[kind].open(step)

    def fit(self, step: Step, previous: Fit | None, later: Fit | None) -> Fit:
        context, network, problem = self.context, self.trainer.network, self.dynamics.problem
        points = context.sets.points(step.start, self._pool.shape[1])
        points = without_tails(points, problem.region, self.recipe.trim)
        pool = by_neighbourhood(points) if self.recipe.stratify else points
        self._pool.assign(tf.constant(pool.T, self.dynamics.dtype))
        whole_box = isinstance(problem.region, Box) and not problem.region.integers
        self._uniform.assign(step.start == 0 and whole_box and not self.recipe.stratify)
        self.labels.load(step)
        if later is not None:
            self.labels.watch_for_escapes(later.lower, later.upper)
        network.adapt(points)
        self.trainer.restart(context.generator(step))

        watch, blocks = LabelWatch(step, semilinear=problem.nonlinearity is not None), self._open(step)
        epochs = math.ceil(self.recipe.steps / _EPOCH)
        with context.listeners.fit(network, step, epochs, steps=min(_EPOCH, self.recipe.steps)):
            done = 0
            while done < self.recipe.steps and not network.stop_training:
                done = self._train_epoch(blocks, watch, done)
        network.settle(self._pool)
        size, misfit, scatter = self._validate(blocks)
        paths = done * self.recipe.batch_size
        noise = scatter * math.sqrt(_NOISE_PARAMETERS / paths)
        trained = self._blank()
        trained.set_weights(network.get_weights())
        lower, upper = points.min(axis=0).tolist(), points.max(axis=0).tolist()
        return Fit(trained, step.start, lower, upper, size, noise, misfit, paths, **watch.shares)

    def _train_epoch(self, blocks: Iterator[Any], watch: LabelWatch, first: int) -> int:
        """From the step numbered `first` on. Returns the number of finished steps."""
        listeners, network = self.context.listeners, self.trainer.network
        done, total, last = first, 0.0, min(first + _EPOCH, self.recipe.steps)
        listeners.begin_epoch(first // _EPOCH)
        while done == first or (done < last and not network.stop_training):
            x, y, tally = next(blocks)
            watch.add(y, tally)
            if not done:
                network.adapt_output(x[0], np.asarray(y[0]), self._reach)
            steps = min(self.block, last - done)
            listeners.begin_batch(done - first)
            total += steps * float(self.trainer.train(x, y, tf.constant(steps)))
            if not np.isfinite(total):
                raise watch.failure("The loss is not finite (is learning_rate too high?)")
            done += steps
            listeners.end_batch(done - first - 1, total / (done - first))
            self.context.progress(done / self.recipe.steps)
        if listeners:
            network.settle(x[0])
        listeners.end_epoch(first // _EPOCH, total / (done - first))
        return done

    @property
    def _reach(self) -> float:
        """How far Adam can move a weight: about one learning rate a step, until that rate drops."""
        return self.recipe.learning_rate * min([*self.recipe.drops, self.recipe.steps])

    def _validate(self, blocks: Iterator[Any]) -> tuple[float, float, float]:
        """The size of the fitted values, how far fresh labels lie from them in bins, and how far one by one."""
        fresh = [next(blocks) for _ in range(math.ceil(_VALIDATION_BATCHES / self.block))]
        x = np.concatenate([batch for block in fresh for batch in np.asarray(block[0])], axis=1)
        y = np.concatenate([np.ravel(block[1]) for block in fresh])
        parts = np.array_split(x, _VALIDATION_BATCHES, axis=1)
        fitted = np.concatenate([self.trainer.network.predict_columns(tf.constant(part)) for part in parts])
        excess = 0.0
        for key in (fitted, *x[:_BINNED_COORDINATES]):
            bins = np.array_split((y - fitted)[np.argsort(key)].astype(np.float64), _BINS)
            excess = max(excess, float(np.mean([b.mean() ** 2 - _NOISE_ALLOWANCE * b.var() / b.size for b in bins])))
        return root_mean_square(fitted), excess**0.5, root_mean_square(y - fitted)

"""Labels that average many paths from each of a few thousand fixed points."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import islice
from typing import Any

import numpy as np
import tensorflow as tf

from pide_keras import kernels, programs
from pide_keras.kernels import value_and_gradient
from pide_keras.labels import controls
from pide_keras.labels.shared import shared_means
from pide_keras.labels.step import Step, StepLabels
from pide_keras.labels.stream import LabelStream
from pide_keras.labels.watch import LabelWatch
from pide_keras.randomness.noise import Noise, block_seed
from pide_keras.randomness.sobol import SobolNoise, SobolSequence

#: Nets are summed in so many groups, whose differences still show the noise once the controls' slopes are known.
_GROUPS = 16


@dataclass(frozen=True)
class Layout:
    """A round gives each of `points` two independent sets of `paths`, in blocks of `block_points` points."""

    points: int
    block_points: int
    paths: int
    shared: bool  # whether the points of a block share their paths

    @property
    def blocks(self) -> int:
        return self.points // self.block_points

    @property
    def block_paths(self) -> int:
        return 2 * self.paths * (1 if self.shared else self.block_points)


class Averages:
    """The running means of one step's labels. Their two independent halves show how noisy they are."""

    def __init__(
        self, stream: Callable[[bool, int], Iterator[Any]], layout: Layout, net_rounds: int, watch: LabelWatch
    ) -> None:
        """`stream(compiled, first)` gives the step's blocks from the one numbered `first` on.

        Each `net_rounds` rounds in a row form one Sobol net. Only different nets are independent.
        """
        self._stream, self._layout, self._net_rounds, self._watch = stream, layout, net_rounds, watch
        self._blocks: dict[bool, Iterator[Any]] = {}
        self._totals = np.zeros((_GROUPS, layout.points, 2))
        #: The sums of `controls.covariances` over all rounds, and of the controls' means over each group.
        self._covariances: np.ndarray | None = None
        self._controls: np.ndarray | None = None
        self._difference = np.zeros(layout.points)  # between the halves of the latest net
        self._squares = np.zeros(layout.points)  # of those differences in the nets before it
        self.rounds = 0

    def add_round(self, *, compiled: bool) -> None:
        if compiled not in self._blocks:
            self._blocks = {compiled: self._stream(compiled, self.rounds * self._layout.blocks)}
        means, products = [], []
        for _, (block_means, block_products), tally in islice(self._blocks[compiled], self._layout.blocks):
            means.append(np.asarray(block_means, np.float64))
            self._watch.add(means[-1], tally)
            if block_products is not None:
                products.append(np.asarray(block_products, np.float64))
        halves = np.concatenate(means)
        self._totals[self._group] += halves
        if self.rounds % self._net_rounds == 0:
            self._squares += np.square(self._difference)
            self._difference[:] = 0
        self._difference += halves[:, 0] - halves[:, 1]
        if products:
            self._add_products(np.concatenate(products))
        self.rounds += 1

    @property
    def _group(self) -> int:
        return self.rounds // self._net_rounds % _GROUPS

    def _add_products(self, products: np.ndarray) -> None:
        means = products[..., 0, 1:-1]
        covariances = controls.covariances(products)
        if self._covariances is None or self._controls is None:
            self._covariances, self._controls = np.zeros_like(covariances), np.zeros((_GROUPS, *means.shape))
        self._covariances += covariances
        self._controls[self._group] += means

    def estimate(self, emphasis: Callable[[np.ndarray], np.ndarray]) -> tuple[np.ndarray, np.ndarray, float]:
        """The values, the weights that `emphasis` gives them, and the mean variance of a weighted value.

        Control variates are used only if they help, which they may not where jumps are rare and large.
        """
        totals, squares = self._totals, self._squares + np.square(self._difference)
        weights = emphasis(totals.sum(axis=0).mean(axis=1) / self.rounds)
        if self._covariances is not None and self._controls is not None:
            corrected = totals - controls.corrections(self._covariances, self._controls)
            corrected_squares = np.square(corrected[..., 0] - corrected[..., 1]).sum(axis=0)
            if corrected_squares @ weights**2 < squares @ weights**2:
                totals, squares = corrected, corrected_squares
        variance = float(squares @ weights**2 / (4 * self._layout.points * self.rounds**2))
        return totals.sum(axis=0).mean(axis=1) / self.rounds, weights, variance


class AveragedLabels:
    """With `inverts`, sizes come from tables. Otherwise they come from the laws' own samplers, outside XLA."""

    def __init__(
        self,
        labels: StepLabels,
        layout: Layout,
        seed: int,
        *,
        inverts: bool,
        sobol: bool,
        variates: bool,
        xla: bool,
    ) -> None:
        self.labels, self.layout, self.seed, self.variates, self.xla = labels, layout, seed, variates, xla
        self.dynamics = dynamics = labels.dynamics
        self._points = tf.Variable(tf.zeros([layout.blocks, dynamics.dim, layout.block_points], dynamics.dtype))
        self._streams: dict[tuple[bool, bool], LabelStream] = {}
        self._inverts = inverts
        self._sequence = None
        if sobol and inverts:
            # Points that share their paths cannot tell the noise between them, so that takes many independent nets.
            rng = np.random.default_rng([seed, 4])
            self._sequence = SobolSequence(layout.paths, labels.scheme.widest_draw, rng, grows=not layout.shared)
        self._net_rounds = self._sequence.rounds if self._sequence else 1

    def open(self, step: Step, points: np.ndarray, watch: LabelWatch) -> Averages:
        self._points.assign(
            tf.cast(points.reshape(self.layout.blocks, -1, points.shape[1]).swapaxes(1, 2), self._points.dtype)
        )
        return Averages(partial(self._stream, step), self.layout, self._net_rounds, watch)

    def _stream(self, step: Step, compiled: bool, first: int) -> Iterator[Any]:
        kind = midpoint, xla = step.middle is not None, compiled and self.xla
        if kind not in self._streams:
            draw: Callable[..., tuple] = partial(self._draw, midpoint, xla)
            if xla and self._inverts:
                draw = programs.compiled(draw)
            self._streams[kind] = LabelStream(partial(self._simulate, draw), self.seed)
        return self._streams[kind].open(step, first)

    def _simulate(self, draw: Any, block: tf.Tensor, seed: tf.Tensor) -> tuple:
        """ξ, Y as its means in [points, halves] with their `controls.cross_products`, and the tally."""
        points = self._points[block % self.layout.blocks]
        means, products, tally = draw(points, seed, *self._net(block, seed))
        return points, (means, products), tally

    def _net(self, block: tf.Tensor, seed: tf.Tensor) -> tuple[tf.Tensor, ...]:
        """The block's round within its net, and the seed that the same points had in the net's first round."""
        round_in_net = block // self.layout.blocks % self._net_rounds
        return round_in_net, block_seed(seed, -round_in_net * self.layout.blocks)

    def _draw(
        self,
        midpoint: bool,
        xla: bool,
        points: tf.Tensor,
        seed: tf.Tensor,
        round_in_net: tf.Tensor,
        first_seed: tf.Tensor,
    ) -> tuple:
        layout, labels, dtype = self.layout, self.labels, self.dynamics.dtype
        noise = Noise(seed, layout.block_paths, dtype, xla)
        if self._inverts:
            net = self._sequence.net(round_in_net, first_seed) if self._sequence else None
            noise = SobolNoise(seed, layout.block_paths, dtype, net)
        if layout.shared:
            return shared_means(labels.scheme, points, labels.start, noise), None, None
        values, tally, legs = labels.draw(points, noise, midpoint=midpoint, drivers=self.variates)
        values = kernels.stored(tf.reshape(values, [layout.block_points, -1]))
        centre = tf.reduce_mean(values, axis=1, keepdims=True)
        means = centre + tf.reduce_mean(tf.reshape(values - centre, [layout.block_points, 2, -1]), axis=2)
        if not self.variates:
            return means, None, tally
        slope = None
        if self.dynamics.dim > min(controls.FULL_QUADRATIC_DIM, math.sqrt(layout.paths) / 2):
            slope = value_and_gradient(labels.continuation, points)[1]
        t = labels.start + tf.zeros_like(points[0])
        variates = controls.controls(labels.scheme, noise, t, points, legs, slope)
        return means, controls.cross_products(variates, values - centre), tally

"""Labels that average many paths from each of a few thousand fixed points."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
import tensorflow as tf

from pide_keras import kernels
from pide_keras.labels import controls
from pide_keras.labels.schedule import Schedule, Turns
from pide_keras.labels.shared import shared_means
from pide_keras.labels.step import Step, StepLabels, Tally, repeat
from pide_keras.labels.stream import LabelStream, started
from pide_keras.labels.watch import LabelWatch
from pide_keras.programs import compiling
from pide_keras.randomness.noise import Noise, block_seed
from pide_keras.randomness.sobol import Net, SobolNoise, SobolSequence

#: Nets are summed in so many groups, whose differences still show the noise once the controls' slopes are known.
#: Points that share their paths all have the same difference, so there it takes many more.
_GROUPS, _SHARED_GROUPS = 8, 256


@dataclass(frozen=True)
class Layout:
    """In a turn, one of the `points` gets two independent sets of `paths`. A block has `block_points` turns."""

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


class Estimate(NamedTuple):
    values: np.ndarray
    weights: np.ndarray  # the factor on each residual in a fit
    noise: np.ndarray  # its square has the variance of the weighted value as its mean

    @property
    def variance(self) -> float:
        return float(np.mean(self.noise**2))


def _add_at(totals: np.ndarray, places: tuple[np.ndarray, ...], values: np.ndarray) -> None:
    """Like `np.add.at`, which is five times as fast on flat arrays."""
    rows, width = np.ravel_multi_index(places, totals.shape[: len(places)]), values[0].size
    np.add.at(totals.reshape(-1), (width * rows[:, None] + np.arange(width)).ravel(), values.ravel())


class Averages:
    """The running means of one step's labels. Their two independent halves show how noisy they are."""

    def __init__(
        self,
        stream: Callable[[bool, int, int], Iterator[Any]],
        layout: Layout,
        schedule: Schedule,
        net_turns: int,
        watch: LabelWatch,
    ) -> None:
        """`stream(compiled, first, count)` gives so many of the step's blocks, from the one numbered `first` on.

        A point's paths of `net_turns` turns in a row form one Sobol net. Only different nets are independent.
        """
        self._stream, self._layout, self._schedule = stream, layout, schedule
        self._net_turns, self._watch = net_turns, watch
        self._is_even = True
        self._turns = np.zeros(layout.points)
        self._totals = np.zeros((_SHARED_GROUPS if layout.shared else _GROUPS, layout.points, 2))
        #: The sums of `controls.covariances` over all turns, and of the controls' means over each group.
        self._covariances: np.ndarray | None = None
        self._controls: np.ndarray | None = None
        self.rounds = 0

    def share_out(self, shares: np.ndarray) -> None:
        """After the first round, let the points have their further turns in these proportions."""
        assert self.rounds == 1
        self._schedule.in_proportion(shares)
        self._is_even = False

    def add_rounds(self, count: int, *, compiled: bool, progress: Callable[[int], None] | None = None) -> None:
        """A round has as many turns as there are points. `progress` is told the number of finished rounds."""
        blocks = self._stream(compiled, self.rounds * self._layout.blocks, count * self._layout.blocks)
        for _ in range(count):
            for block in islice(blocks, self._layout.blocks):
                self._add_block(*block)
            self.rounds += 1
            if progress is not None:
                progress(self.rounds)

    def _add_block(self, turns: Turns, sums: tuple[tf.Tensor, tf.Tensor | None], tally: Tally | None) -> None:
        owners, means, products = np.asarray(turns.owners), np.asarray(sums[0], np.float64), sums[1]
        self._watch.add(means, tally, representative=self._is_even)
        places = np.asarray(turns.earlier) // self._net_turns % len(self._totals), owners
        np.add.at(self._turns, owners, 1)
        _add_at(self._totals, places, means)
        if products is not None:
            self._add_products(places, np.asarray(products, np.float64))

    def _add_products(self, places: tuple[np.ndarray, np.ndarray], products: np.ndarray) -> None:
        """`places` holds each turn's group and owner."""
        means, covariances = products[..., 0, 1:-1], controls.covariances(products)
        if self._covariances is None or self._controls is None:
            self._covariances = np.zeros((self._layout.points, *covariances.shape[1:]))
            self._controls = np.zeros((*self._totals.shape, means.shape[-1]))
        _add_at(self._covariances, places[1:], covariances)
        _add_at(self._controls, places, means)

    def estimate(self, emphasis: Callable[[np.ndarray], np.ndarray]) -> Estimate:
        """Control variates are used only if they help, which they may not where jumps are rare and large."""
        weights = emphasis(self._values(self._totals))
        candidates = [self._totals]
        if self._covariances is not None and self._controls is not None:
            candidates.append(self._totals - controls.corrections(self._covariances, self._controls))
        estimates = [Estimate(self._values(totals), weights, weights * self._noise(totals)) for totals in candidates]
        return min(estimates, key=lambda estimate: estimate.variance)

    def _values(self, totals: np.ndarray) -> np.ndarray:
        return totals.sum(axis=0).mean(axis=1) / self._turns

    def _noise(self, totals: np.ndarray) -> np.ndarray:
        return np.linalg.norm(totals[..., 0] - totals[..., 1], axis=0) / (2 * self._turns)


class AveragedLabels:
    """With `inverts`, sizes come from tables. Otherwise they come from the laws' own samplers, outside XLA.

    `meanwhile` is called whenever a graph is being compiled.
    """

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
        meanwhile: Callable[[], None] | None = None,
    ) -> None:
        self.labels, self.layout, self.seed, self.variates, self.xla = labels, layout, seed, variates, xla
        self.dynamics = dynamics = labels.dynamics
        self._points = tf.Variable(tf.zeros([layout.points, dynamics.dim], dynamics.dtype))
        #: In many dimensions, the controls follow the later value's gradient at each point.
        self._slopes = None
        if variates and not layout.shared and dynamics.dim > min(controls.FULL_QUADRATIC_DIM, layout.paths**0.5 / 2):
            self._slopes = tf.Variable(tf.zeros_like(self._points))
        self._schedule = Schedule(layout.points)
        self._streams: dict[tuple[bool, bool], LabelStream] = {}
        self._inverts, self._meanwhile = inverts, meanwhile
        self._sequence = None
        if sobol and inverts:
            # Points that share their paths cannot tell the noise between them, so that takes many independent nets.
            rng = np.random.default_rng([seed, 4])
            self._sequence = SobolSequence(layout.paths, labels.scheme.widest_draw, rng, grows=not layout.shared)
        self._net_turns = self._sequence.parts if self._sequence else 1

    def open(self, step: Step, points: np.ndarray, watch: LabelWatch) -> Averages:
        self._points.assign(tf.cast(points, self._points.dtype))
        if self._slopes is not None:
            self._slopes.assign(tf.transpose(self.labels.slope(tf.transpose(self._points))))
        self._schedule.even()
        return Averages(partial(self._stream, step), self.layout, self._schedule, self._net_turns, watch)

    def _stream(self, step: Step, compiled: bool, first: int, count: int) -> Iterator[Any]:
        kind = midpoint, xla = self.labels.has_two_legs(step), compiled and self.xla
        if kind in self._streams:
            return self._streams[kind].open(step, first, count)

        def begin(draw: Callable[..., tuple]) -> Iterator[Any]:
            self._streams[kind] = LabelStream(partial(self._simulate, draw), self.seed)
            return started(self._streams[kind].open(step, first, count), self._meanwhile)

        draw = partial(self._draw, midpoint, xla)
        if not (xla and self._inverts):
            return begin(draw)
        try:
            return begin(compiling.compiled(draw))
        except tf.errors.InvalidArgumentError:  # one of the user's numbers may decide a shape
            return begin(kernels.graph(draw, xla=True))

    def _simulate(self, draw: Any, block: tf.Tensor, seed: tf.Tensor) -> tuple:
        """ξ as turns, Y as its means in [turns, halves] with their `controls.cross_products`, and the tally."""
        turns = self._schedule.turns(block * self.layout.block_points, self.layout.block_points)
        points = tf.transpose(tf.gather(self._points, turns.owners))
        slopes = None if self._slopes is None else tf.transpose(tf.gather(self._slopes, turns.owners))
        means, products, tally = draw(points, slopes, seed, self._net(turns, step_seed=block_seed(seed, -block)))
        return turns, (means, products), tally

    def _net(self, turns: Turns, step_seed: tf.Tensor) -> Net | None:
        """Each set of paths takes one part of a net. A number names that net within the step."""
        if self._sequence is None:
            return None
        owners, earlier = (field[:1] if self.layout.shared else field for field in turns)
        pairs = earlier // self._net_turns * self.layout.points + owners
        names = tf.reshape(2 * pairs[:, None] + [0, 1], [-1])
        return self._sequence.net(repeat(earlier % self._net_turns, 2), names, step_seed)

    def _draw(
        self, midpoint: bool, xla: bool, points: tf.Tensor, slopes: tf.Tensor | None, seed: tf.Tensor, net: Net | None
    ) -> tuple:
        layout, labels, dtype = self.layout, self.labels, self.dynamics.dtype
        paths = layout.block_paths
        noise = SobolNoise(seed, paths, dtype, net) if self._inverts else Noise(seed, paths, dtype, xla)
        if layout.shared:
            return shared_means(labels.scheme, points, labels.start.value(), noise), None, None
        values, tally, legs = labels.draw(points, noise, midpoint=midpoint, drivers=self.variates)
        values = kernels.stored(tf.reshape(values, [layout.block_points, -1]))
        centre = tf.reduce_mean(values, axis=1, keepdims=True)
        means = centre + tf.reduce_mean(tf.reshape(values - centre, [layout.block_points, 2, -1]), axis=2)
        if not self.variates:
            return means, None, tally
        t = labels.start + tf.zeros_like(points[0])
        variates = controls.controls(labels.scheme, noise, t, points, legs, slopes)
        return means, controls.cross_products(variates, values - centre), tally

"""Labels that average many paths from each of a few thousand fixed points."""

from collections.abc import Callable, Iterator
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
import tensorflow as tf

from pide_keras.fast.labels.layout import Layout
from pide_keras.fast.labels.schedule import Schedule, Turns
from pide_keras.paths import controls
from pide_keras.training.watch import LabelWatch, Tally

#: Nets are summed in so many groups, whose differences still show the noise once the controls' slopes are known.
#: Points that share their paths all have the same difference, so there it takes many more.
_GROUPS, _SHARED_GROUPS = 8, 256


class Estimate(NamedTuple):
    values: np.ndarray
    weights: np.ndarray  # the factor on each residual in a fit
    noise: np.ndarray  # its square has the variance of the weighted value as its mean

    @property
    def errors(self) -> np.ndarray:
        """The noise without the weights, as far as it is known."""
        return np.divide(self.noise, self.weights, out=np.zeros(len(self.noise)), where=self.weights > 0)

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

    def share_out(self, shares: np.ndarray | None) -> None:
        """After the first round, let the points have their further turns in these proportions, if there are any."""
        assert self.rounds == 1
        if shares is not None:
            self._schedule.in_proportion(shares)
            self._is_even = False

    def further_rounds(self, count: int, *, compiled: bool, after_a_block: Callable[[], None]) -> Iterator[None]:
        """Yields after each, so that the caller may stop there. A round has as many turns as there are points."""
        blocks = self._stream(compiled, self.rounds * self._layout.blocks, count * self._layout.blocks)
        for _ in range(count):
            for block in islice(blocks, self._layout.blocks):
                self._add_block(*block)
                after_a_block()
            self.rounds += 1
            yield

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

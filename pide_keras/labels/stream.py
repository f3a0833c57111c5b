"""The `tf.data` pipeline from simulation to training."""

from collections.abc import Callable, Iterator
from itertools import islice
from typing import Any

import tensorflow as tf

from pide_keras.labels.step import Step
from pide_keras.randomness.noise import block_seed, stream_seed

#: Two blocks are simulated at once, since one does not fill two cores, and one more waits ready.
_PARALLEL, _PREFETCHED = 2, 1


class LabelStream:
    """An endless stream of `simulate(block, seed)`, computed ahead of its consumer.

    The graph is traced once. Each block's seed is made of the run's seed, the step and the position in
    the stream, so that no sample repeats and a resumed run sees what an unbroken one would.
    """

    def __init__(self, simulate: Callable[[tf.Tensor, tf.Tensor], Any], seed: int) -> None:
        self._run_seed, self._taken = seed, 0
        self._seed, self._first = tf.Variable([0, 0]), tf.Variable(0, dtype=tf.int64)
        self._iterator: Iterator[Any] | None = None

        @tf.autograph.experimental.do_not_convert
        def block(position: tf.Tensor) -> Any:
            index = tf.maximum(position - self._first, 0)
            return simulate(index, block_seed(self._seed, index))

        options = tf.data.Options()
        options.autotune.enabled = False
        options.experimental_optimization.apply_default_optimizations = False
        options.experimental_warm_start = False
        blocks = tf.data.Dataset.range(2**62).map(block, num_parallel_calls=_PARALLEL, deterministic=True)
        self.dataset = blocks.prefetch(_PREFETCHED).with_options(options)

    def open(self, step: Step, first: int = 0) -> Iterator[Any]:
        """The blocks of a step whose variables are already set, from the one numbered `first` on."""
        # A new iterator would optimise the graph again. The old one goes on, past the blocks it had begun.
        stale = 0 if self._iterator is None else _PARALLEL + _PREFETCHED + 1
        self._seed.assign(stream_seed(self._run_seed, 2, step.index))
        self._first.assign(self._taken + stale - first)
        if self._iterator is None:
            self._iterator = iter(self.dataset)
        return islice(self._counted(self._iterator), stale, None)

    def _counted(self, blocks: Iterator[Any]) -> Iterator[Any]:
        for block in blocks:
            self._taken += 1
            yield block

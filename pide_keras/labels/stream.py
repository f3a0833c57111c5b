"""The `tf.data` pipeline from simulation to training, and the guard against diverged labels."""

from collections.abc import Callable, Iterator
from itertools import islice
from typing import Any

import numpy as np
import tensorflow as tf

from pide_keras.errors import DivergenceError
from pide_keras.labels.step import Step, Tally
from pide_keras.randomness.noise import block_seed, stream_seed

_PARALLEL, _PREFETCHED = 2, 1
_SPIKE = 100.0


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

    def open(self, step: Step) -> Iterator[Any]:
        """The blocks of a step whose variables are already set."""
        # A new iterator would optimise the graph again. The old one goes on, past the blocks it had begun.
        stale = 0 if self._iterator is None else _PARALLEL + _PREFETCHED + 1
        self._seed.assign(stream_seed(self._run_seed, 2, step.index))
        self._first.assign(self._taken + stale)
        if self._iterator is None:
            self._iterator = iter(self.dataset)
        return islice(self._counted(self._iterator), stale, None)

    def _counted(self, blocks: Iterator[Any]) -> Iterator[Any]:
        for block in blocks:
            self._taken += 1
            yield block


class Audit:
    """Collects the tallies of one step's labels, and stops at the first that cannot be right."""

    def __init__(self, step: Step, *, semilinear: bool) -> None:
        self.step, self.semilinear = step, semilinear
        self._batches, self._escaped, self._guarded = 0, 0.0, 0.0

    def add(self, labels: Any, tally: Tally | None = None) -> None:
        if not np.isfinite(labels).all():
            raise self.failure("The labels are NaN or infinite")
        self._batches += 1
        if tally is None:
            return
        escaped, guarded, largest_payoff, largest_term, typical_term = map(float, tally)
        self._escaped += escaped
        self._guarded += guarded
        if largest_payoff and largest_term > _SPIKE * (largest_payoff + _SPIKE * typical_term):
            raise self.failure(
                f"The nonlinearity adds {largest_term:.3g} to a label, where values reach {largest_payoff:.3g},"
            )

    def failure(self, what: str) -> DivergenceError:
        remedy = (
            "Check that every function is finite wherever paths go (take tf.sqrt of tf.maximum(v, 0.0)) and "
            "that no intensity explodes; for fast dynamics, raise the recipe's scheme_steps."
        )
        if self.semilinear:
            remedy = (
                "If the nonlinearity divides by a derivative that can vanish, bound it with Problem(guard=...). "
                f"Otherwise raise time_steps. {remedy}"
            )
        return DivergenceError(f"{what} in the time step from t={self.step.start:.6g} to {self.step.end:.6g}. {remedy}")

    @property
    def shares(self) -> dict[str, float]:
        return {"escaped": self._escaped / self._batches, "guarded": self._guarded / self._batches}

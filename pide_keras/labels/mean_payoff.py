"""The value at one point of the problem without f, from many paths that go straight to the horizon."""

import math

import numpy as np
import tensorflow as tf

from pide_keras import kernels
from pide_keras.labels.payoff import payoff
from pide_keras.labels.trajectories import from_the_point
from pide_keras.paths.scheme import Scheme
from pide_keras.randomness.noise import Noise, block_seed, stream_seed
from pide_keras.randomness.sobol import SobolNoise, SobolSequence

#: So many independent groups of paths show the standard error to within an eighth.
GROUPS = 32
#: A block is large, since it is not compiled and pays for each operation. These bound its paths and its coordinates.
_BLOCK_PATHS, _BLOCK_ENTRIES = 2**16, 2**20
#: With more moves on a path, a graph saves more time than it takes to trace.
_MOST_MOVES_WITHOUT_GRAPH = 8


class MeanPayoff:
    """Each block adds paths to every group. With `sobol`, they continue that group's net."""

    def __init__(self, scheme: Scheme, seed: tuple[int, ...], *, sobol: bool) -> None:
        self._scheme, self._seed = scheme, stream_seed(*seed)
        dynamics, entries = scheme.dynamics, scheme.facts.dependences.volatility.nonzero.size
        self.block_paths = int(np.clip(2 ** math.floor(math.log2(_BLOCK_ENTRIES / entries)), 2 * GROUPS, _BLOCK_PATHS))
        self._sequence = None
        if sobol:
            rng = np.random.default_rng(seed)
            self._sequence = SobolSequence(self.block_paths // GROUPS, scheme.widest_draw, rng)
        many_moves = scheme.moves(dynamics.problem.horizon) > _MOST_MOVES_WITHOUT_GRAPH
        self._simulate = kernels.graph(self._simulate_block) if many_moves else self._simulate_block
        self._totals, self.blocks = np.zeros(GROUPS), 0

    def add_blocks(self, count: int) -> tf.Tensor:
        """Returns the [dim, paths] states in which the paths of the last block ended."""
        for _ in range(count):
            payoffs, ends = self._simulate(tf.constant(self.blocks))
            self._totals += np.asarray(payoffs, np.float64).reshape(GROUPS, -1).mean(axis=1)
            self.blocks += 1
        return ends

    @property
    def value(self) -> float:
        return float(self._totals.mean()) / self.blocks

    @property
    def standard_error(self) -> float:
        return float(self._totals.std(ddof=1)) / self.blocks / math.sqrt(GROUPS)

    def _noise(self, block: tf.Tensor) -> Noise:
        seed, dtype = block_seed(self._seed, block), self._scheme.dynamics.dtype
        if self._sequence is None:
            return Noise(seed, self.block_paths, dtype, xla=False)
        parts, groups = self._sequence.parts, tf.range(GROUPS)
        net = self._sequence.net(tf.fill([GROUPS], block % parts), block // parts * GROUPS + groups, self._seed)
        return SobolNoise(seed, self.block_paths, dtype, net)

    def _simulate_block(self, block: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
        scheme, dynamics = self._scheme, self._scheme.dynamics
        start, horizon = (tf.constant(time, dynamics.dtype) for time in (0, dynamics.problem.horizon))
        paths = scheme.advance(from_the_point(scheme, self.block_paths), start, horizon, self._noise(block))
        return payoff(dynamics, paths, dynamics.terminal(paths.state)), paths.state

"""Play a stopping rule on new paths, and correct u at t=0 by what it really earns.

In many dimensions a network misses the value of waiting by a little everywhere. The better of that and the reward is
then too large on average, at every date, and no residual of a fit shows it. But a rule earns u at t=0 plus the sum of
its networks' residuals along the paths that it lets go on. Each of those has a label with little noise.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
import tensorflow as tf

from pide_keras.basics.deadline import Deadline
from pide_keras.equation.sampling import spread_points
from pide_keras.fast.labels.sampler import Sampler
from pide_keras.fast.steps.base import Slice
from pide_keras.fast.targets import Target
from pide_keras.networks.base import copy_of
from pide_keras.networks.smooth import SmoothNetwork
from pide_keras.paths.state import choose, in_use
from pide_keras.paths.walker import Walker
from pide_keras.training.fits import Task
from pide_keras.training.plan import Run
from pide_keras.training.watch import LabelWatch

#: The truth lies between what the rule earns and the middle of the gap from there to u. If the networks err by
#: chance alone it is that middle, and the more they err by their form, the closer it is to the earnings.
CORRECTED_SHARE = 0.8
#: So many standard errors count, and they may take this share of the tolerance.
STANDARD_ERRORS, TOLERANCE_SHARE = 2.0, 0.4
MOST_GAMES = 16
_FIRST_STREAM = 10**9  # beyond those of all regressions


class Replay:
    """None is needed where a few thousand points lie close together, or nobody decides."""

    def __str__(self) -> str:
        return "u at t=0 is taken as the networks give it."

    def __call__(self, run: Run, slices: Sequence[Slice], sampler: Sampler, deadline: Deadline) -> Run:
        return run


@dataclass(frozen=True)
class PlayedRule(Replay):
    tolerance: float
    unknown_share: float  # of the gap, which stays as an error. On a region the gap differs from point to point.

    def __str__(self) -> str:
        return "u at t=0 is corrected by what the rule for stopping earns on new paths."

    def __call__(self, run: Run, slices: Sequence[Slice], sampler: Sampler, deadline: Deadline) -> Run:
        walker, first = Walker(sampler.scheme, sampler.layout.points, run.plan.seed), run.on_grid[0]
        gaps, allowed = np.zeros(0), TOLERANCE_SHARE * self.tolerance * first.size
        for game in range(MOST_GAMES):
            gaps = np.append(gaps, _gaps_of_a_game(run, slices, sampler, walker, game))
            chance = STANDARD_ERRORS * gaps.std() / math.sqrt(len(gaps))
            if chance <= allowed or not deadline.allows("network", deadline.seconds):
                break
        network = copy_of(first.network)
        assert isinstance(network, SmoothNetwork)
        network.readout.bias.assign_add([CORRECTED_SHARE * gaps.mean()])
        return replace(
            run,
            on_grid=[replace(first, network=network), *run.on_grid[1:]],
            answer=replace(run.answer, networks=[network, *run.answer.networks[1:]]),
            rule_error=math.hypot(chance, self.unknown_share * gaps.mean()),
        )


def _gaps_of_a_game(run: Run, slices: Sequence[Slice], sampler: Sampler, walker: Walker, game: int) -> np.ndarray:
    """For each path, the sum of the discounted residuals until it stops."""
    scheme, dtype = sampler.scheme, sampler.scheme.dynamics.dtype
    rng = np.random.default_rng([run.plan.seed, 11, game])
    starts = spread_points(scheme.dynamics.problem.region, walker.batch, rng)
    paths, gaps = scheme.start(tf.zeros([], dtype), tf.constant(starts.T, dtype)), np.zeros(len(starts))
    for index, (now, later) in enumerate(pairwise(slices)):
        task = Task(index, now.waiting.time, later.waiting.time, None, None)
        x = np.where(np.asarray(paths.alive)[:, None], np.transpose(paths.state), starts).astype(np.float64)
        if index:
            paths = paths._replace(alive=paths.alive & ~run.answer.stops(index, np.full(len(x), task.start), x))
        stream = _FIRST_STREAM + game * len(slices) + index
        averages = sampler.open(task, Target(later.value), x, LabelWatch(task, semilinear=False), stream)
        for _ in averages.further_rounds(1, compiled=now.waiting.compiled, after_a_block=lambda: None):
            residuals = averages.estimate(np.ones_like).values - now.waiting.network.at(x)
        weights = np.exp(-paths.interest) * (np.asarray(paths.weight) if in_use(paths.weight) else 1)
        gaps += np.where(paths.alive, weights * residuals, 0)
        paths = choose(paths.alive, walker.advance(paths, task.start, task.end), paths)
    return gaps

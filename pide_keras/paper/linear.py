"""The linear algorithm (section 3.2): fit a network to simulated pairs (ξ, Y) by least squares.

The settings are those of Remarks 4.1 and 6.1. Deep splitting runs this algorithm once for each of its networks.
"""

import math
from typing import Any

import keras

from pide_keras.networks.base import Network
from pide_keras.networks.custom import custom_network
from pide_keras.paper import monitoring, validation
from pide_keras.paper.adjustable import AdjustableAdam
from pide_keras.paper.arithmetic import quickened
from pide_keras.paper.head_start import give_head_start
from pide_keras.paper.intervals import Interval
from pide_keras.paper.network import PaperNetwork
from pide_keras.paper.pairs import Pairs
from pide_keras.randomness.noise import stream_seed
from pide_keras.sets.training_sets import TrainingSets
from pide_keras.training.fits import Fit, Task
from pide_keras.training.trainer import Context

#: With fewer evaluations of a hidden unit in the whole solve, compiling takes longer than it saves.
WORTH_COMPILING = 5e7
#: Keras takes up to so many of Adam's steps in one call. It divides an epoch.
STEPS_AT_ONCE = 50
#: `settle` sees at most so many values of a hidden layer.
SETTLING_ENTRIES = 2**24


def learning_rates(first: float, drops: tuple[int, ...]) -> Any:
    """The rate falls tenfold after each of the `drops`. Keras counts the steps from zero."""
    if not drops:
        return float(first)
    rates = [first / 10**count for count in range(len(drops) + 1)]
    return keras.optimizers.schedules.PiecewiseConstantDecay([drop - 1 for drop in drops], rates)


class LinearAlgorithm:
    """Every network is trained within one `trainee`, so that Keras compiles its training step only once."""

    def __init__(self, settings: Any, sets: TrainingSets, networks: int, context: Context) -> None:
        self.settings, self.sets, self.context, self.problem = settings, sets, context, context.facts.problem
        work = networks * settings.steps * settings.batch_size * settings.width
        self.xla = context.xla and work > WORTH_COMPILING
        self._pairs: dict[tuple[Any, ...], Pairs] = {}

        # Keras' own Adam lets no callback set a rate that comes from a schedule.
        adam = AdjustableAdam if context.listeners else keras.optimizers.Adam
        self.trainee = quickened(self._new_network(0))
        self.trainee.compile(
            optimizer=adam(learning_rates(settings.learning_rate, settings.drops), beta_2=settings.beta_2),
            loss=keras.losses.MeanSquaredError(dtype=self.problem.dtype),
            jit_compile=self.xla,
            steps_per_execution=math.gcd(STEPS_AT_ONCE, settings.steps),
        )
        self.trainee.optimizer.build(self.trainee.trainable_variables)
        self._fresh_optimizer = [variable.numpy() for variable in self.trainee.optimizer.variables]

    def fit(self, task: Task, later: Network | None, middle: Network | None) -> Fit:
        """For the two networks, see `splitting.Regress`."""
        interval = self._interval(task, later, middle)
        if interval.kind not in self._pairs:
            self._pairs[interval.kind] = Pairs(self.sets, self.settings, interval, xla=self.xla)
        pairs = self._pairs[interval.kind]
        points = pairs.move_to(interval, stream_seed(self.context.seed, 2, task.index))

        network = self._new_network(task.index)
        network.adapt(points)
        with monitoring.explained_divergence(task, self.problem):
            xi, y = validation.first_batch(pairs)
            give_head_start(network, self.settings, xi, y)
            monitor = monitoring.Monitor(self.context, task, self.settings.steps, xi)
            self._train(network, pairs, monitor)
            network.settle(points[: SETTLING_ENTRIES // self.settings.width])
            return validation.validated(network, task, points, pairs, monitor.finished)

    def _train(self, network: Network, pairs: Pairs, monitor: monitoring.Monitor) -> None:
        """Adam minimises the mean of (Y - network(ξ))², with a fresh mini-batch in every step."""
        for own, new in zip(self.trainee.variables, network.variables, strict=True):
            own.assign(new)
        self.trainee.optimizer.set_weights(self._fresh_optimizer)
        with monitor.relaying(self.trainee):
            self.trainee.fit(
                pairs.dataset,
                steps_per_epoch=monitor.steps_per_epoch,
                epochs=monitor.epochs,
                callbacks=[monitor],
                shuffle=False,
                verbose=0,
            )
        network.set_weights(self.trainee.get_weights())

    def _new_network(self, index: int) -> Any:
        """Each network starts from Xavier weights of its own."""
        settings, seed = self.settings, [self.context.seed, 3, index]
        if settings.network is not None:
            return custom_network(settings.network, self.problem.process.dim, self.problem.dtype, seed)
        return PaperNetwork(
            self.problem.region,
            settings.width,
            settings.depth,
            settings.activation,
            normalise_output=settings.normalise_output,
            activate_first=settings.activate_first,
            seed=seed,
            dtype=self.problem.dtype,
        )

    def _interval(self, task: Task, later: Network | None, middle: Network | None) -> Interval:
        """A network for the terminal condition serves f alone. The payoff takes the exact one, even with a kink."""
        for_payoff = None if task.end == self.problem.horizon else later
        for_f = later if middle is None else middle
        at_end = self.context.facts.dynamics.calendar.at(task.end) or ()
        return Interval(task.start, task.end, for_payoff, for_f, middle is not None, True, *at_end)

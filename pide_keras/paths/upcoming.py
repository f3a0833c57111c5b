"""Draw the numbers for each path's next few jumps before its steps, so that they get the best Sobol coordinates.

Otherwise a jump would take the coordinates of whichever step it falls in, and the sizes of the paths' first jumps
would be no more even than random ones.
"""

from collections.abc import Sequence
from typing import NamedTuple

import tensorflow as tf

from pide_keras.dynamics.clocks import Clock
from pide_keras.randomness.noise import Noise, Sizes
from pide_keras.randomness.sobol import sizes_from
from pide_keras.tensors.internals import stored

#: So many jumps are drawn ahead. On a barrier option, three need a third fewer paths than one.
JUMPS_AHEAD = 3
#: Sizes with more components would use up the good coordinates.
MOST_COMPONENTS = 4


class Upcoming(NamedTuple):
    #: For each jump in turn, [rows, batch] uniform numbers: those of its size, and then those of the clocks.
    numbers: tuple[tf.Tensor, ...]
    used: tf.Tensor  # [batch]: how many jumps each path has made

    def next_numbers(self, noise: Noise) -> tf.Tensor:
        """Those of each path's next jump. They are new random ones once it has used all that were drawn ahead."""
        chosen = noise.random_uniform(self.numbers[0].shape[0])
        for place, numbers in enumerate(self.numbers):
            chosen = tf.where(tf.equal(self.used, place), numbers, chosen)
        return stored(chosen)

    def after(self, jumped: tf.Tensor) -> "Upcoming":
        return self._replace(used=self.used + tf.cast(jumped, tf.int32))


def draw_ahead(clocks: Sequence[Clock], clock_draws: int, noise: Noise) -> Upcoming | tuple[()]:
    """Empty if that would not help. One clock rings at a time, so the same numbers serve every law."""
    components = max((clock.law.components for clock in clocks), default=0)
    if not noise.first_draws_are_best or not 0 < components <= MOST_COMPONENTS:
        return ()
    numbers = tuple(noise.uniform(components + clock_draws) for _ in range(JUMPS_AHEAD))
    return Upcoming(numbers, tf.zeros([noise.batch], tf.int32))


def sizes_of(numbers: tf.Tensor, clocks: Sequence[Clock]) -> list[Sizes]:
    return [sizes_from(clock.law, numbers[: clock.law.components]) for clock in clocks]

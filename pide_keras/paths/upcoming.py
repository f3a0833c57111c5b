"""Draw the numbers for each path's next few jumps before its steps, so that they get the best Sobol coordinates.

Otherwise a jump would take the coordinates of whichever step it falls in, and the sizes of the paths' first jumps
would be no more even than random ones.
"""

from collections.abc import Sequence

import tensorflow as tf

from pide_keras.dynamics.clocks import Clock
from pide_keras.randomness.noise import Noise, Sizes
from pide_keras.randomness.sobol import sizes_from

#: So many jumps are drawn ahead. On a barrier option, three need a third fewer paths than one.
JUMPS_AHEAD = 3
#: Sizes with more components would use up the good coordinates.
MOST_COMPONENTS = 4

#: For each jump in turn, [rows, batch] uniform numbers: those of its size, and then those of the clocks.
Upcoming = tuple[tf.Tensor, ...]


def draw_ahead(clocks: Sequence[Clock], clock_draws: int, noise: Noise) -> Upcoming:
    """Empty if that would not help. One clock rings at a time, so the same numbers serve every law."""
    components = max((clock.law.components for clock in clocks), default=0)
    if not noise.first_draws_are_best or not 0 < components <= MOST_COMPONENTS:
        return ()
    return tuple(noise.uniform(components + clock_draws) for _ in range(JUMPS_AHEAD))


def next_sizes(upcoming: Upcoming, clocks: Sequence[Clock]) -> list[Sizes]:
    return [sizes_from(clock.law, upcoming[0][: clock.law.components]) for clock in clocks]


def moved_up(upcoming: Upcoming, used: tf.Tensor, noise: Noise) -> Upcoming:
    """Where the first numbers were `used`, the others move up, and new ones join at the end."""
    following = [*upcoming[1:], noise.uniform(upcoming[0].shape[0])]
    return tuple(tf.where(used, new, old) for new, old in zip(following, upcoming, strict=True))

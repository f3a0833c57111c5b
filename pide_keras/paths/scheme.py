"""What the simulation schemes share."""

from abc import ABC, abstractmethod

import tensorflow as tf

from pide_keras.analysis.facts import Facts
from pide_keras.paths.diffusion import Diffusion
from pide_keras.paths.mesh import Mesh
from pide_keras.paths.state import Drivers, Paths
from pide_keras.randomness.noise import Noise


class Scheme(ABC):
    """Advances paths in the steps of a mesh."""

    #: Whether `advance` accepts an interval of no length, and then costs next to nothing.
    skips_empty_legs = False

    def __init__(self, facts: Facts, mesh: Mesh, *, second_order: bool) -> None:
        self.facts, self.dynamics = facts, facts.dynamics
        self.mesh, self.second_order = mesh, second_order
        self.diffusion = Diffusion(facts, second_order=second_order)
        #: The probability of a jump within a time step, if a recipe has asked for `favour_jumps`.
        self.jump_chance: float | None = None
        #: Whether paths carry their chance of survival in place of leaving at random. A recipe may set this if it
        #: does not matter when and where they leave. A label then has no step where the path just misses the boundary.
        self.weighs_survival = False
        #: Whether the last paths to finish go on in a smaller batch. That saves moves, but doubles the graph.
        self.gathers_stragglers = True
        #: Whether a path that leaves by diffusion gets the time and place of its exit. If not, it stops before.
        self.places_exits = True

    @property
    def widest_draw(self) -> int:
        """The most uniform numbers that one draw takes for a path."""
        dynamics = self.dynamics
        sides = sum(each.count for each in (dynamics.faces, dynamics.walls) if each)
        for_jumps = (clock.law.components + 2 for clock in dynamics.clocks)
        return max(self.diffusion.draws + 3 * sides + 2, dynamics.dim, *for_jumps)

    def favour_jumps(self, duration: float) -> None:
        """Let more paths jump within a time step of this length, with weights that make up for it, if possible."""
        self.jump_chance = None

    def start(self, time: tf.Tensor, x: tf.Tensor, *, drivers: bool = False, lowest: bool = False) -> Paths:
        """Paths at `time` in the states x, which is [dim, batch]."""
        faces, clocks = self.dynamics.faces, self.dynamics.clocks
        zero = tf.zeros([x.shape[1]], x.dtype)
        paths = Paths(zero + time, x, tf.ones_like(zero, tf.bool), zero, zero)
        if self.facts.weighted or self.jump_chance:
            paths = paths._replace(weight=zero + 1)
        if faces is not None:
            paths = paths._replace(**{"lowest": faces.distances(x)} if lowest else {"alive": faces.inside(x)})
        if self.weighs_survival and not lowest:
            paths = paths._replace(survival=zero + 1)
        if drivers:

            def zeros(count: int) -> tf.Tensor:
                return tf.zeros([count, x.shape[1]], x.dtype)

            sizes = tuple(zeros(clock.law.components) for clock in clocks)
            hazards = tuple(zeros(clock.count) for clock in clocks)
            paths = paths._replace(drivers=Drivers(zero, zeros(self.diffusion.motions), sizes, hazards))
        return paths

    @abstractmethod
    def advance(self, paths: Paths, start: tf.Tensor, end: tf.Tensor, noise: Noise) -> Paths:
        """Run the living paths from time `start` to time `end`, or to their exit."""

    @abstractmethod
    def moves(self, duration: float) -> float:
        """About what a path costs, in steps. A jump, and the handling of stragglers, cost extra."""

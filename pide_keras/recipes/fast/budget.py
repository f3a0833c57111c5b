"""How the fast recipe spends its effort. Work is counted, never timed, so a seed always gives one result."""

import math

import numpy as np

from pide_keras.analysis.facts import Facts
from pide_keras.labels.averages import Layout
from pide_keras.labels.shared import exit_time_is_irrelevant
from pide_keras.paths.choice import is_exact
from pide_keras.paths.scheme import Scheme
from pide_keras.recipes.fast.settings import FastSettings

_TOLERANCE = 1.5e-4  # on the noise in u, relative to its size
_WORK = 5e10  # units of roughly one nanosecond on two cores
_BLOCK_PATHS, _BLOCK_ENTRIES = 2**15, 2**19


def _power_of_two(value: float, least: int, most: int) -> int:
    return int(np.clip(2 ** round(math.log2(max(value, 1))), least, most))


def _sharing_pays(recipe: FastSettings, facts: Facts) -> bool:
    """Without a boundary, control variates do better. On a point region there is nothing to share."""
    dynamics = facts.dynamics
    spread = dynamics.problem.region.upper > dynamics.problem.region.lower
    suitable = "shared_paths" not in recipe.without and dynamics.faces is not None and dynamics.dim <= 8
    suitable = suitable and not facts.weighted
    return bool(suitable and spread.any() and exit_time_is_irrelevant(facts) and facts.ignores(spread))


def stages_pay(recipe: FastSettings, facts: Facts) -> bool:
    """Whether a linear problem is better solved in a few stages, backwards, even for t=0 alone.

    Exits make long paths' labels rough, and Sobol points and control variates work only on short ones.
    Where the scheme needs time steps anyway, the stages cost little more.
    """
    dynamics = facts.dynamics
    suitable = "stages" not in recipe.without and dynamics.faces is not None and dynamics.dim <= 3
    suitable = suitable and not facts.weighted
    return suitable and recipe.scheme == "bridge" and not is_exact(facts) and not _sharing_pays(recipe, facts)


class Budget:
    """Adds rounds of paths until the noise in u is within the tolerance, or the step's share of the work is spent."""

    def __init__(self, recipe: FastSettings, scheme: Scheme, networks: int, *, inverts: bool) -> None:
        self.effort, self.scheme, self.networks = recipe.effort, scheme, networks
        dynamics = scheme.dynamics
        self.transport = scheme.facts.pushed
        pilot = scheme.facts.pilot
        volatility = dynamics.volatility(pilot.times[:1], pilot.states[:, :1])
        self._columns = volatility.shape[1] if volatility.shape.rank == 3 else 1
        self.slowdown = 1 if inverts else 4
        dim, self.horizon = dynamics.dim, dynamics.problem.horizon
        usual = 512 * min(networks, 2) if dim == 1 else 2_048 if dim <= 4 else 4_096
        points = _power_of_two(usual * recipe.effort**0.5, 256 if dim <= 4 else 2_048, 8_192)
        if networks == 1 and _sharing_pays(recipe, scheme.facts):
            self.layout = Layout(points, 256, _power_of_two(2**14 * min(recipe.effort, 1), 64, 2**16 // dim), True)
            return
        wanted = 2**20 / points if networks == 1 else max(64, 2**17 / points)
        wanted = min(wanted * min(recipe.effort**0.5, 1), 2**24 / dim / points if networks == 1 else 1_024 / dim)
        affordable = self._work(1 / networks) / (2 * points * self._path_cost(self.horizon / max(networks // 2, 1)))
        paths = _power_of_two(0 if scheme.facts.deterministic else min(wanted, affordable), 8, 2_048)
        block = min(_BLOCK_PATHS, _power_of_two(_BLOCK_ENTRIES / (dim * self._columns), 1, _BLOCK_PATHS))
        self.layout = Layout(points, int(np.clip(block // (2 * paths), 1, points)), paths, False)

    def _work(self, share: float) -> float:
        """A linear problem on a time grid gets more: its steps next to the horizon leave their shares unspent."""
        staged = self.networks > 1 and self.scheme.dynamics.problem.nonlinearity is None
        return _WORK * self.effort * share * (2 if staged else 1)

    def _path_cost(self, duration: float) -> float:
        dynamics, diffusion = self.scheme.dynamics, self.scheme.diffusion
        volatility = dynamics.dim * self._columns * (1 + diffusion.evaluations) / 2
        rows = volatility + sum(clock.law.components for clock in dynamics.clocks)
        a_move = 1 + rows + (dynamics.faces.count if dynamics.faces else 0)
        networks = (self.networks > 1) * (100 + 600 * self.transport)
        return self.slowdown * a_move * self.scheme.moves(duration) + 15 * dynamics.dim + networks

    def share_of_noise(self, parameters: float) -> float:
        """The share of a label's variance that stays in a fit with so many effective parameters."""
        return max(parameters / self.layout.points, 1 / self.layout.blocks if self.layout.shared else 0)

    def tolerance(self, size: float) -> float:
        """On the variance that one fit adds to u."""
        return (_TOLERANCE * size) ** 2 / self.effort / max(self.networks // 2, 1)

    def rounds(self, variance: float, size: float, duration: float, *, auxiliary: bool) -> int:
        """From the labels' variance after one round. An auxiliary network enters u only through Δt f."""
        dim, layout = self.scheme.dynamics.dim, self.layout
        region = self.scheme.dynamics.problem.region
        spread = max(int(np.sum(region.upper > region.lower)), 1)
        noise = variance * self.share_of_noise(min(12 * spread**1.5, 80 + 3 * spread))
        needed = noise / (self.tolerance(size) + 1e-300) / (4 if auxiliary else 1)
        a_round = (
            layout.blocks
            * layout.block_paths
            * (self._path_cost(duration) + layout.shared * layout.block_points * dim / 3)
        )
        least = self.effort**0.5
        return max(1, math.ceil(min(max(needed, least), self._work(1 / self.networks) / a_round)))

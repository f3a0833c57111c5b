"""How many rounds of paths the fast recipe draws for each network."""

import math

from pide_keras.analysis.facts import Facts
from pide_keras.labels.step import Step
from pide_keras.paths.scheme import Scheme
from pide_keras.recipes.base import MOST_NOISE_DEVIATIONS
from pide_keras.recipes.fast.architecture import uses_symmetry
from pide_keras.recipes.fast.costs import Costs
from pide_keras.recipes.fast.layout import choose_layout, sharing_pays, usual_steps
from pide_keras.recipes.fast.settings import FEW_DIMENSIONS, NOISE_SHARE, FastSettings

#: At effort one a solve stops adding paths after this much work, which is about a minute's.
WORK = 5e10
#: On a time grid, a linear problem's short steps next to the horizon need little of their work. So that the long
#: steps can have the rest, every step is allowed this many times its share.
LINEAR_GRID_WORK = 2
#: Decisions and an infinite horizon aim at an error of 2e-3, for which this share of the work is enough.
SHORTER_WORK = 0.25
#: Under transport at a boundary, the noise sits in a thin layer. In few dimensions the points there get most of the
#: paths, and this share of the work then leaves less error than the time steps do.
LAYER_WORK = 0.5
#: The weights of the steps of an infinite horizon add up to about this.
FADING_STEPS = 2
#: An auxiliary network enters u only through Δt f, so it may have this many times the variance.
AUXILIARY_VARIANCE = 4
#: Without a tolerance, a rougher twin only has to show an error near 1%, and may have this share of u as noise.
TWIN_NOISE = 1e-3
#: Before a fit, its effective number of parameters is guessed from the coordinates in which the region has extent.
#: A curve takes about 12, and more coordinates take that times their number to the power 1.5. But the small hidden
#: layers use no more than about 80, beside 3 in the trend for each coordinate.
PARAMETERS_OF_A_CURVE, PARAMETER_GROWTH, MOST_HIDDEN_PARAMETERS, TREND_PARAMETERS = 12, 1.5, 80, 3
#: The value at one point averages each later network over its training set, and so sees little more of its noise
#: than that of its mean.
PARAMETERS_SEEN_FROM_A_POINT = 2
#: The paths that make a later network noisy also smooth its finest wiggles away. So t=0 sees at most this many
#: times the guess.
LATER_PARAMETERS = 1.5
#: The summaries of exchangeable coordinates are worth about so many.
SUMMARY_COORDINATES = 2
#: Where each point has paths of its own, the noise is a sum of several parameters' errors. This holds for three.
SCATTERED_NOISE_DEVIATIONS = 1.4
#: A solve warns if its noise may amount to an error of 1%, whatever its tolerance. This share of u stays below that.
MOST_NOISE_WITHOUT_WARNING = NOISE_SHARE * 0.01
#: From this much work on, compiling the paths saves time. Networks take long to compile and gain little from it, so
#: it takes more on a time grid, and more still with a nonlinearity, whose rule has two graphs.
COMPILATION_WORK, COMPILATION_WORK_ON_A_GRID, SEMILINEAR_COMPILATION_WORK = 2.5e8, 6e8, 2e9
#: Before its first round, a single network is expected to take so many at this tolerance or a smaller one. Shared
#: paths come in far smaller rounds.
USUAL_ROUNDS, USUAL_SHARED_ROUNDS, USUAL_TOLERANCE = 3, 40, 1e-3
#: On a time grid one round is usual, but exits make the labels of a linear problem take at least so many.
USUAL_ROUNDS_WITH_EXITS = 16
#: A policy gains little from compiling, so each of its actions adds this multiple of that work.
POLICY_COMPILATION = 1
#: After an uncompiled first round it takes this many times the work, since the graph must be traced again.
LATE_COMPILATION = 2.5


def noise_deviations(recipe: FastSettings, facts: Facts) -> float:
    """See `Recipe.noise_deviations`."""
    scattered = not facts.problem.region.is_point and not sharing_pays(recipe, facts)
    return SCATTERED_NOISE_DEVIATIONS if scattered else MOST_NOISE_DEVIATIONS


def _noise_to_aim_at(recipe: FastSettings, facts: Facts) -> float:
    """As a share of u. Under a tolerance, noise that averages out over the region may be larger."""
    if recipe.tolerance is None:
        return recipe.noise
    larger = MOST_NOISE_DEVIATIONS / noise_deviations(recipe, facts) * recipe.noise
    return min(larger, max(recipe.noise, MOST_NOISE_WITHOUT_WARNING))


class Budget:
    """Adds rounds of paths until the noise in u is within the tolerance, or the step's share of the work is spent."""

    def __init__(self, recipe: FastSettings, scheme: Scheme, networks: int, *, inverts: bool) -> None:
        self.recipe, self.problem = recipe, scheme.facts.problem
        self._symmetric = uses_symmetry(recipe, scheme.facts)
        self._noise = _noise_to_aim_at(recipe, scheme.facts)
        self._costs = Costs(scheme, networks, inverts=inverts)
        self._networks, self._actions, self._pushed = networks, scheme.facts.actions, scheme.facts.pushed
        self._steps = usual_steps(networks)
        self._linear = self.problem.nonlinearity is None
        linear_grid = networks > 1 and self._linear
        self._work = WORK * recipe.effort * (1 / networks) * (LINEAR_GRID_WORK if linear_grid else 1)
        self._fading = scheme.facts.fading
        if self._fading:  # the first steps take nearly all of the work
            self._steps, self._work = FADING_STEPS, WORK * recipe.effort * SHORTER_WORK / FADING_STEPS
        if scheme.facts.pushed_at_a_boundary and scheme.dynamics.dim <= FEW_DIMENSIONS:
            self._work *= LAYER_WORK
        steers_at_a_boundary = scheme.facts.actions and scheme.dynamics.faces  # exits make its labels noisy
        if scheme.facts.decides and scheme.dynamics.dim <= FEW_DIMENSIONS and not steers_at_a_boundary:
            self._work *= SHORTER_WORK / LINEAR_GRID_WORK
        affordable_paths = self._work / self._costs.of_path(self.problem.horizon / self._steps)
        self.layout = choose_layout(recipe, scheme.facts, networks, affordable_paths)

    def share_of_noise(self, parameters: float, step: Step) -> float:
        """The share of a label's variance that stays in a fit with so many effective parameters.

        Points that share their paths have the same error, which no fit averages out.
        """
        if self.recipe.tolerance is not None and self.problem.region.is_point:
            parameters = min(parameters, PARAMETERS_SEEN_FROM_A_POINT)
        elif self.recipe.tolerance is not None and step.start > 0:
            parameters = min(parameters, LATER_PARAMETERS * self._expected_parameters())
        return max(parameters / self.layout.points, 1 / self.layout.blocks if self.layout.shared else 0)

    def tolerance(self, size: float) -> float:
        """On the variance that one fit adds to u."""
        return (self._noise * size) ** 2 / self._steps

    def weight(self, time: float) -> float:
        """The share of an error at this time that is still felt at t=0."""
        return math.exp(-self._fading * time)

    def rounds(self, variance: float, size: float, step: Step, parameters: float | None = None) -> int:
        """From the variance of one round's labels, and the effective parameters of a fit if there has been one."""
        weight = self.weight(step.start)
        allowed = self.tolerance(size) * (AUXILIARY_VARIANCE if step.auxiliary else 1) / weight
        if step.coarsening > 1:
            allowed *= self._leeway_of_a_twin(step.coarsening)
        needed = variance * self.share_of_noise(parameters or self._expected_parameters(), step) / (allowed + 1e-300)
        affordable = weight * self._work / self._costs.of_round(self.layout, step.end - step.start)
        return max(1, math.ceil(min(max(needed, self.recipe.resolution**0.5), affordable)))

    def _leeway_of_a_twin(self, coarsening: int) -> float:
        """The factor on its variance. The longer its steps, the more noise their error stands out from."""
        leeway = (coarsening / 2) ** 2
        if self.recipe.tolerance is None:
            return leeway * max(TWIN_NOISE / self.recipe.noise, 1) ** 2
        return leeway if self._linear else leeway * coarsening  # fewer time steps share the same variance

    def worth_compiling(self, rounds: int | None, duration: float) -> bool:
        """Judged as if every network took so many rounds, which are None before the first.

        One step alone decides, so that a resumed run agrees. Nor does it count what the process has compiled before.
        """
        least = COMPILATION_WORK if self._networks == 1 else COMPILATION_WORK_ON_A_GRID
        if self.problem.nonlinearity is not None and not self._pushed:
            least = SEMILINEAR_COMPILATION_WORK
        least *= (1 if rounds is None else LATE_COMPILATION) * (1 + POLICY_COMPILATION * self._actions)
        return (rounds or self._usual_rounds()) * self._costs.of_round(self.layout, duration) * self._networks > least

    def _usual_rounds(self) -> float:
        usual = USUAL_SHARED_ROUNDS if self.layout.shared else USUAL_ROUNDS
        if self._networks > 1:
            usual = USUAL_ROUNDS_WITH_EXITS if self.problem.domain is not None and self._linear else 1
        share = min((USUAL_TOLERANCE * NOISE_SHARE / self.recipe.noise) ** 2, 1)
        return max(share * usual, 1)

    def _expected_parameters(self) -> float:
        coordinates = max(int(self.problem.region.extended.sum()), 1)
        coordinates = min(coordinates, SUMMARY_COORDINATES) if self._symmetric else coordinates
        unlimited = PARAMETERS_OF_A_CURVE * coordinates**PARAMETER_GROWTH
        return min(unlimited, MOST_HIDDEN_PARAMETERS + TREND_PARAMETERS * coordinates)

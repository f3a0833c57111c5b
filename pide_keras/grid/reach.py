"""About how far paths go in one continuous coordinate. It is a first guess, which the widening then tests."""

from dataclasses import dataclass
from itertools import pairwise
from typing import Literal, NamedTuple

import numpy as np

from pide_keras.grid.lines import Lines

#: "far": the grid must stop somewhere. "natural": paths cannot go further. "face": of the domain.
Kind = Literal["far", "natural", "face", "wall"]

#: The core holds so many standard deviations on this share of the lines. The box holds more, on all lines.
_CORE_DEVIATIONS, _CORE_SHARE, _BOX_DEVIATIONS = 1.3, 0.7, 5.0
#: A jump counts as usual, or as possible, if paths make one at least as large with this chance.
_USUAL_CHANCE, _POSSIBLE_CHANCE = 0.05, 1e-7
#: Without a horizon, the box is for this many times the duration of the core.
_LONGER = 10
_TIME_STEPS = 12
#: The distances from the region at which the functions are tried: in its own size, or in logarithms.
_DISTANCES, _LOG_DISTANCES = np.geomspace(1e-10, 1e12, 320), np.geomspace(1e-10, 200, 320)
#: A coordinate is a price if its motion shrinks in proportion, when it shrinks by this factor.
_SHRUNK, _PROPORTION = 1e-8, 100
_LARGEST_LOG_JUMP = 12.0
#: This share of the places that events lead to may lie outside the core.
_RARELY = 0.02


class End(NamedTuple):
    """Places on one side of the region, in the stretched coordinate."""

    kind: Kind
    limit: float  # the grid can never go further
    core: float
    box: float
    ends_early: bool = False  # whether a function is not finite somewhere within reach


@dataclass(frozen=True)
class Reach:
    """A price is stretched by its logarithm, and any other coordinate stays as it is."""

    logarithmic: bool
    region: tuple[float, float]  # stretched
    ends: tuple[End, ...] = ()

    def stretched(self, x: np.ndarray | float) -> np.ndarray:
        return np.log(x) if self.logarithmic else np.asarray(x)

    def plain(self, y: np.ndarray | float) -> np.ndarray:
        return np.exp(y) if self.logarithmic else np.asarray(y)

    @property
    def core(self) -> np.ndarray:
        return np.array([end.core for end in self.ends])


def reach_of(lines: Lines, axis: int) -> Reach:
    problem, coordinate = lines.model.problem, lines.model.continuous[axis]
    lower, upper = problem.region.lower[coordinate], problem.region.upper[coordinate]
    positive, logarithmic = _behaviour_at_zero(lines, axis, upper or 1.0) if lower >= 0 else (False, False)
    visited = lines.visited()[:, coordinate] if lines.occasions else np.array([lower, upper])
    # A cash dividend may take a low price below zero. The values there follow the line through the lowest nodes.
    logarithmic = logarithmic and lower > 0 and np.quantile(visited, _RARELY) > 0
    positive = positive and (logarithmic or visited.min() >= 0)
    reach = Reach(logarithmic, (np.log(lower), np.log(upper)) if logarithmic else (lower, upper))

    ends = []
    for side in (-1, 1):
        limits: list[tuple[float, Kind]] = [(side * np.inf, "far")]
        if problem.domain is not None:
            limits.append(((problem.domain.lower if side < 0 else problem.domain.upper)[coordinate], "face"))
        if problem.reflection is not None:
            walls = problem.reflection.walls
            limits.append(((walls.lower if side < 0 else walls.upper)[coordinate], "wall"))
        if positive and side < 0:
            limits.append((0.0, "natural"))
        limit, kind = min(limits, key=lambda each: side * each[0])
        if logarithmic and limit <= 0:
            ends.append(_end(lines, axis, reach, side, -np.inf, "far"))
        else:
            ends.append(_end(lines, axis, reach, side, float(reach.stretched(limit)), kind))
    if lines.occasions:
        places = reach.stretched(visited[visited > 0] if logarithmic else visited)
        ends = [
            _with_events(end, places, side, reach.region[side > 0]) for end, side in zip(ends, (-1, 1), strict=True)
        ]
    return Reach(logarithmic, reach.region, tuple(ends))


def _with_events(end: End, places: np.ndarray, side: int, edge: float) -> End:
    """The core holds most of the places that events lead to, and the box holds all of them with room for the noise."""
    usual, furthest = np.quantile(side * places, [1 - _RARELY, 1])
    core, box = max(side * end.core, usual), max(side * end.box, furthest + side * (end.core - edge))
    return end._replace(core=side * min(core, side * end.limit), box=side * min(box, side * end.limit))


def _behaviour_at_zero(lines: Lines, axis: int, usual: float) -> tuple[bool, bool]:
    """Whether paths never fall below zero, and whether they move in proportion to the coordinate."""
    positions = np.array([usual, _SHRUNK * usual, 0.0])
    if lines.usable(axis, positions[:2]) < 2:
        return False, False
    drift, variance = lines.motion(axis, positions)
    steering = lines.steering(axis, positions)
    jumps = [lines.jumps(axis, position) for position in positions]
    moves = [np.where(rates * lines.duration > _POSSIBLE_CHANCE, each, 0) for each, rates in jumps]
    if any((position + each < -1e-6 * position).any() for position, each in zip(positions, moves, strict=True)):
        return False, False
    speeds = np.max(np.abs([drift, steering, np.sqrt(variance)]), axis=(0, 1)) + np.abs(moves).max(axis=(1, 2))
    proportional = speeds[0] > 0 and speeds[1] <= _PROPORTION * _SHRUNK * speeds[0]
    stays = (variance[:, 2] == 0).all() and (drift[:, 2] + np.minimum(steering[:, 2], 0) >= 0).all()
    return bool(stays or proportional), bool(proportional)


def _end(lines: Lines, axis: int, reach: Reach, side: int, limit: float, kind: Kind) -> End:
    edge = reach.region[side > 0]
    unit = max(np.abs(reach.region).max(), 1e-3) if any(reach.region) else 1.0
    distances = _LOG_DISTANCES if reach.logarithmic else unit * _DISTANCES
    room = max(side * (limit - edge), 0)
    if room > distances[-1]:
        kind, room = "far", distances[-1]
    distances = distances[distances < room]
    usable = lines.usable(axis, reach.plain(edge + side * distances))
    is_cut = usable < len(distances)
    if is_cut:
        finer = np.linspace(distances[usable - 1] if usable else 0, distances[usable], 1_000)
        kind, room = "far", finer[max(lines.usable(axis, reach.plain(edge + side * finer)) - 1, 0)]
    distances = np.array([0, *distances[:usable], room])

    core, box = (_travelled(lines, axis, reach, side, distances, wide=wide) for wide in (False, True))
    limit = limit if kind != "far" else edge + side * room
    ends_early = is_cut and _travelled(lines, axis, reach, side, distances, wide=False) >= room > 0
    return End(kind, limit, edge + side * min(core, room), edge + side * min(max(box, core), room), ends_early)


def _travelled(lines: Lines, axis: int, reach: Reach, side: int, distances: np.ndarray, *, wide: bool) -> float:
    """How far a point gets that moves with the drift, and with a multiple of the growth of the standard deviation."""
    duration = lines.duration * (_LONGER if wide and lines.model.stationary else 1)
    x = reach.plain(reach.region[side > 0] + side * distances)
    drift, variance = lines.motion(axis, x)
    drift = drift + lines.steering(axis, x) if wide else drift
    moves, rates = lines.jumps(axis, x[0])
    if reach.logarithmic:
        drift, variance = drift / x - variance / (2 * x**2), variance / x**2
        moves = np.log(np.maximum(1 + moves / x[0], np.exp(-_LARGEST_LOG_JUMP)))
    moves, chances = side * moves, rates * duration
    usual = np.clip(moves, -_largest(-moves, chances, _USUAL_CHANCE), _largest(moves, chances, _USUAL_CHANCE))
    drift = side * drift + np.sum(rates * usual, axis=1, keepdims=True)
    variance = variance + np.sum(rates * np.maximum(usual, 0) ** 2, axis=1, keepdims=True)

    share, deviations = (1.0, _BOX_DEVIATIONS) if wide else (_CORE_SHARE, _CORE_DEVIATIONS)
    outward, noise = (np.quantile(np.nan_to_num(each), share, axis=0) for each in (drift, np.sqrt(variance)))
    position = 0.0
    for early, late in pairwise(np.linspace(0, duration**0.5, _TIME_STEPS + 1)):
        ahead = np.concatenate([[position], distances[distances > position]])
        speeds = np.interp((ahead[1:] + ahead[:-1]) / 2, distances, outward + deviations * noise / (early + late))
        times = np.cumsum(np.diff(ahead) / np.maximum(speeds, 1e-100))
        position = float(np.interp(late**2 - early**2, [0, *times], ahead))
    position *= position > distances[min(1, len(distances) - 1)] / 2
    return position + wide * float(_largest(moves, chances, _POSSIBLE_CHANCE).max())


def _largest(moves: np.ndarray, chances: np.ndarray, least: float) -> np.ndarray:
    """[lines, 1]: the largest move that is met or passed with the `least` chance, or else zero."""
    order = np.argsort(-moves, axis=1)
    likely = np.cumsum(np.take_along_axis(chances, order, 1), axis=1) >= least
    return np.max(np.take_along_axis(moves, order, 1) * likely, axis=1, keepdims=True, initial=0)

"""The times of the grid. They hold every break and date, follow the functions of time, and are dense at the end."""

from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from pide_keras.equation.decisions import SAME_DATE, merged
from pide_keras.equation.events import dates_of
from pide_keras.grid.features import find_features
from pide_keras.grid.lines import Lines

#: The time that is left at the ends of the steps of level zero, as a share of the horizon. u is roughest at the end.
_GRADING = np.array([1, 3 / 4, 1 / 2, 1 / 4, 1 / 8, 1 / 16, 1 / 64, 0])
#: Before a date u has a new kink or jump, and the first step has this share of the time to the next date.
_FIRST_AFTER_A_DATE = 0.25
#: The functions of time are seen at so many times, on so many lines.
_SCANNED, _SCANNED_LINES = 2**16, 4
#: A step is halved if a function strays from its chord by this share of its range.
_STRAYING = 0.25
_SHORTEST_SCANS = 4
MOST_STEPS = 4_096
#: As a share of the horizon.
INSTANT = 1e-9


@dataclass(frozen=True)
class Timeline:
    edges: np.ndarray  # of the steps of level zero
    breaks: np.ndarray  # the times between the ends at which u or its slope in t may jump
    is_resolved: bool = True

    def at(self, level: int) -> np.ndarray:
        cuts = np.arange((len(self.edges) - 1) * 2**level + 1) / 2**level
        return np.interp(cuts, np.arange(len(self.edges)), self.edges)


def just_before(time: Any, horizon: float) -> Any:
    """The time under which a field keeps the limit of u from the left."""
    return time - INSTANT * horizon


def just_after(time: Any, horizon: float) -> Any:
    return time + INSTANT * horizon


def timeline_of(lines: Lines) -> Timeline:
    """Without a horizon, it ends at the last stopping date. After that, u does not depend on time."""
    model, problem = lines.model, lines.model.problem
    dates = np.array(problem.stopping.times if problem.stopping and problem.stopping.times else ())
    horizon = float(dates.max(initial=0)) if model.stationary else problem.horizon
    if not horizon:
        return Timeline(np.zeros(1), np.zeros(0))
    close, dates = SAME_DATE * horizon, merged(dates_of(problem.events, horizon), dates, horizon)

    scan = _Scan(lines, horizon)
    jumps = scan.jumps()
    breaks = _apart([0.0, horizon], [*dates, *problem.breaks, *jumps], close)
    starts = [date - _FIRST_AFTER_A_DATE * (date - before) for before, date in pairwise([0, *dates]) if date < horizon]
    edges = _apart(breaks, [*starts, *(horizon * (1 - _GRADING))], 100 * close)
    edges = np.unique([time for step in pairwise(edges) for time in scan.divided(*step)])
    return Timeline(edges, breaks[1:-1], len(edges) <= MOST_STEPS and len(jumps) < MOST_STEPS)


def _apart(kept: list[float] | np.ndarray, further: list[float], gap: float) -> np.ndarray:
    """The kept times, and those of the further ones that come no closer than the gap to any before them."""
    times = np.array(kept)
    for time in further:
        if times[0] < time < times[-1] and np.abs(times - time).min() > gap:
            times = np.insert(times, np.searchsorted(times, time), time)
    return times


class _Scan:
    """All functions of time, on a few lines."""

    def __init__(self, lines: Lines, horizon: float) -> None:
        model, self._horizon = lines.model, horizon
        functions = [*lines.coefficients, *lines.payments, model.boundary, model.nonlinearity]
        self._functions = [each for each in functions if "t" in each.reads and not model.stationary]
        self._clocks = [clock for clock in lines.jumping.clocks if "t" in clock.reads]
        self._lines, self._chosen = lines, np.unique(np.linspace(0, lines.count - 1, _SCANNED_LINES).astype(int))
        self._times = np.linspace(0, horizon, _SCANNED + 1)
        self._values = self._columns(self._times)
        self._sizes = np.abs(self._values).mean(axis=1) + 1e-300
        self._ranges = np.ptp(self._values, axis=1) + 1e-3 * self._sizes

    def _columns(self, times: np.ndarray) -> np.ndarray:
        lines, rows = self._lines, np.repeat(self._chosen, len(times))
        if not self._functions and not self._clocks:
            return np.zeros((0, len(times)))
        x, a = lines.x[rows], None if lines.a is None else lines.a[rows]
        arguments = {
            "t": np.tile(times, len(self._chosen)),
            "x": x,
            "a": a,
            "u": np.ones(len(x)),
            "grad": np.ones_like(x),
        }
        values = [each(**arguments) for each in self._functions]
        for clock in self._clocks:
            assert clock.effect is not None
            z = np.tile(
                clock.atoms.values[np.argmax(clock.atoms.weights * clock.atoms.values.any(axis=1))], (len(x), 1)
            )
            values.append(clock.effect(**arguments, z=z))
        entries = np.hstack([each.reshape(len(x), -1) for each in values])
        return np.nan_to_num(entries, posinf=0, neginf=0).T.reshape(-1, len(times))

    def _mixed(self, columns: np.ndarray) -> np.ndarray:
        return (np.random.default_rng(0).uniform(1, 2, len(columns)) / self._sizes) @ columns / len(columns)

    def jumps(self) -> list[float]:
        if not len(self._values):
            return []
        rounding = max(each.rounding for each in [*self._functions, *self._lines.clocks.coefficients])
        features = find_features(
            lambda times: self._mixed(self._columns(times)),
            self._times,
            self._mixed(self._values),
            lambda times: np.full(len(times), max(8 * rounding, 1e-9) * self._horizon),
            rounding,
            MOST_STEPS,
        )
        return [each.place for each in features if each.is_jump]

    def divided(self, start: float, end: float) -> list[float]:
        """The ends of a step's parts, in each of which all functions are about linear."""
        first, last = np.searchsorted(self._times, [start, end])
        values = self._values[:, first + 1 : last - 1]
        if values.size and values.shape[1] > _SHORTEST_SCANS:
            chords = np.linspace(values[:, 0], values[:, -1], values.shape[1], axis=1)
            if (np.abs(values - chords).max(axis=1) > _STRAYING * self._ranges).any():
                return self.divided(start, (start + end) / 2) + self.divided((start + end) / 2, end)
        return [start, end]

"""Widen the grid until its far ends do not matter, and refine it until three grids show that the tolerance is met."""

import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import tensorflow as tf
from scipy import ndimage

from pide_keras.basics.deadline import Deadline, OutOfTime
from pide_keras.basics.errors import DivergenceError
from pide_keras.equation.measure import require_one_sign
from pide_keras.equation.problem import Problem
from pide_keras.grid.errors import Probes, judge, size_of
from pide_keras.grid.events import Choices
from pide_keras.grid.fields import Field
from pide_keras.grid.layout import Layout, Levels, lay_out
from pide_keras.grid.marching import Run, solve_on
from pide_keras.grid.model import Model
from pide_keras.grid.settings import MOST_CONTINUOUS_COORDINATES, Grid, continuous_coordinates, fits_a_grid
from pide_keras.grid.times import MOST_STEPS
from pide_keras.grid.turning import turn_for

#: The far ends may cause this share of the tolerance.
BOUNDARY_SHARE = 0.1
MOST_WIDENINGS = 40
#: A direction is refined if it causes at least this share of the error of the worst one.
WORTH_REFINING = 0.3
#: No grid is begun that would take more work than this, which is a minute or two on one core, or more memory.
MOST_WORK, MOST_BYTES = 6e10, 4e9
#: For each entry of a matrix or a result, with its index and its copies; and for each node, in the differences.
_BYTES_OF_AN_ENTRY, _BYTES_OF_A_NODE = 40, 2_000
#: Halving the cells of one direction multiplies the work by about this.
_GROWTH = 2.4
#: The error at a node is this share of the last change near it: without extrapolation, and with it.
_ERROR_SHARES = 1 / 2, 1 / 6
#: The coarsest grids may fail so often before the failure counts.
_MOST_FAILURES = 2


@dataclass(frozen=True)
class Outcome:
    values: Field
    stops: Field | None
    actions: Field | None
    choices: tuple[Choices, ...]
    errors: Field  # a rough estimate at every node
    turn: np.ndarray  # takes x to the coordinates of the fields
    size: float  # the mean of |u| on the region
    dtype: str  # in which the boundary value and the stopping reward can be called
    doubts: list[str]  # why the error may be larger than the report says
    warnings: list[str]  # those, and a missed tolerance
    report: dict[str, Any]


def solve_on_grids(
    problem: Problem,
    settings: Grid,
    most_work: float = MOST_WORK,
    deadline: Deadline | None = None,
    times: tuple[float, ...] = (),
) -> Outcome:
    """The tolerance holds at t=0 and at the `times`."""
    if not fits_a_grid(problem):
        raise ValueError(
            f"A grid takes at most {MOST_CONTINUOUS_COORDINATES} continuous coordinates, and this problem has "
            f'{len(continuous_coordinates(problem))}. Use recipe="fast".'
        )
    began, deadline = time.perf_counter(), deadline or Deadline()
    with tf.device("CPU"), np.errstate(all="ignore"):
        start = partial(_Refinement, settings=settings, times=times, most_work=most_work, deadline=deadline)
        outcome = _best_start(
            replace(problem, breaks=[*problem.breaks, *times]) if times else problem, start
        ).finished()
    outcome.report.update(recipe=settings.describe(), seconds=time.perf_counter() - began)
    return outcome


def _best_start(problem: Problem, start: Callable[[Layout], "_Refinement"]) -> "_Refinement":
    """In the user's coordinates, or in those of slanted faces if their first two grids agree better."""
    plain, turn = start(lay_out(Model(problem))), turn_for(problem)
    if turn is None:
        return plain
    turned = start(lay_out(Model(problem, turn)))
    return min(plain, turned, key=_Refinement.first_change)


class _Refinement:
    """`levels` are those of the coarsest of the three grids. The other two halve every direction once and twice."""

    def __init__(
        self, layout: Layout, settings: Grid, times: tuple[float, ...], most_work: float, deadline: Deadline
    ) -> None:
        self.deadline, self.settings, self.probes = (
            deadline,
            settings,
            Probes(layout, times, pointwise=settings.relative),
        )
        self.layout, self.tolerance, self.most_work = layout, settings.tolerance, most_work
        self.levels = Levels((0,) * len(layout.axes), 0, 0)
        #: Which of the axes, the time and the sizes exist.
        self.directions = np.array(
            [True] * len(layout.axes) + [len(layout.timeline.edges) > 1, bool(layout.lines.clocks)]
        )
        self.size = self.least_size = 0.0
        self.latest: Field | None = None
        self.missed = np.zeros((0, len(layout.model.whole)))
        self._runs: dict[tuple, tuple[Run, np.ndarray]] = {}
        self.boundary = 0.0

    def _run(self, changes: np.ndarray | int, layout: Layout | None = None) -> tuple[Run, np.ndarray]:
        """The grid that is so much finer than the coarsest, and its values at the probes."""
        layout, levels = layout or self.layout, self.levels.changed(changes * self.directions)
        key = layout.extent, levels
        if key not in self._runs:
            run = solve_on(layout, levels, self.tolerance, self.least_size, self.latest, self.deadline)
            self._runs[key] = run, self.probes.values(run.values)
            self.latest, self.missed = run.values, np.vstack([self.missed, run.missed])
        return self._runs[key]

    def first_change(self) -> float:
        """How much u changes from the coarsest grid to the next."""
        try:
            self.boundary = self._widen()[0]
            coarse, middle = self._run(0)[1], self._run(1)[1]
        except DivergenceError:
            return np.inf
        return np.inf if self.doubts else float(self.probes.relative(middle - coarse, middle).max())

    def _assess(self) -> None:
        """Solve on the three grids, and find the errors of the finest."""
        failures = 0
        while True:
            try:
                self.boundary, self.by_widening = self._widen()
                coarse, middle, fine = (self._run(count)[1] for count in range(3))
            except DivergenceError:
                failures += 1
                if failures > _MOST_FAILURES or self.size or not self.layout.axes:
                    raise
                self.levels = self.levels.changed(1 * self.directions)
                continue
            self.size, self.least_size = size_of(fine), self.probes.least_size(fine)
            if self.settings.relative:
                require_one_sign(fine[0], np.abs(fine[0] - coarse[0]).max())
            self.verdict = judge(self.probes, coarse, middle, fine, erratic=self.layout.has_erratic_errors)
            # u may have turned out smaller than the coarsest grid had it, or to have further states.
            was_proved = self.boundary <= BOUNDARY_SHARE * self.tolerance
            if not was_proved or self._change(self.layout.widened(self.missed)) <= BOUNDARY_SHARE * self.tolerance:
                return

    @property
    def is_accurate(self) -> bool:
        """If the far ends leave a large error, finer cells need only do better than that."""
        return self.verdict.error <= max(self.tolerance - self.boundary, self.boundary / 2)

    def _change(self, other: Layout) -> float:
        """How much u differs on a grid with other far ends, relative to its size."""
        values, others = self._run(0)[1], self._run(0, other)[1]
        return float(self.probes.relative(others - values, others).max()) * max(
            size_of(others) / (self.size or np.inf), 1
        )

    def _widen(self) -> tuple[float, Field]:
        """Returns the error that the far ends leave: relative to the size of u, and at each node."""
        for count in range(MOST_WIDENINGS + 1):
            _refuse_beyond_memory(self.layout)
            run, wider = self._run(0)[0], self.layout.widened(self.missed)
            (other, values), error = self._run(0, wider), self._change(wider)
            # A u of zero proves nothing, since the payments may lie further out still.
            is_proved = error <= BOUNDARY_SHARE * self.tolerance and values.any()
            too_large = other.work * _GROWTH ** (2 * self.directions.sum()) > 10 * self.most_work
            if is_proved or too_large or wider.extent == self.layout.extent or count == MOST_WIDENINGS:
                break
            self.layout = wider
        # A far end that can go no further is tested by a nearer one.
        error = max(error, self._change(self.layout.narrowed_at_limits()))
        return error, run.values.holding(np.abs(other.values.on(run.values) - run.values.values))

    def _refine(self) -> bool:
        """Halve the directions that cause most of the error, as far as the limits allow."""
        finest = self._run(2)[0]
        values, errors = self._run(1)[1], np.zeros(len(self.directions))
        for direction in np.flatnonzero(self.directions):
            coarser = self._run(1 - (np.arange(len(errors)) == direction))[1]
            errors[direction] = self.probes.relative(coarser - values, values).max()
        too_large_alone = errors * self.verdict.error > self.tolerance * errors.sum()
        chosen = self.directions & (too_large_alone | (errors >= WORTH_REFINING * errors.max()))
        axes = chosen[: len(self.layout.axes)].sum()
        needed = _bytes(finest, nodes=2**axes, entries=_GROWTH**axes * (2 if chosen[-2:].any() else 1))
        if not chosen.any() or finest.work * _GROWTH ** chosen.sum() > self.most_work or needed > MOST_BYTES:
            return False
        self.levels = self.levels.changed(1 * chosen)
        wanted = {self.levels.changed(count * self.directions) for count in range(2)}
        self._runs = {key: kept for key, kept in self._runs.items() if key[1] in wanted}
        return True

    def finished(self) -> Outcome:
        self.deadline.start()
        self._assess()
        outcome = self._outcome()
        with suppress(OutOfTime):
            while not self.is_accurate and self._refine():
                self._assess()
                outcome = self._outcome()
        if self.deadline.has_run_out:
            outcome.warnings.insert(0, f"The time limit of {self.deadline.seconds:g} s ended the refinement.")
        return outcome

    def _outcome(self) -> Outcome:
        middle, finest, verdict, model = self._run(1)[0], self._run(2)[0], self.verdict, self.layout.model
        difference = middle.values.holding(finest.values.on(middle.values) - middle.values.values)
        values = finest.values.holding(finest.values.values + verdict.weight * difference.on(finest.values))
        # Two grids agree at a node on which u jumps, but not beside it.
        nearby = ndimage.maximum_filter(
            np.abs(difference.values) * middle.inside, (1, 1) + (3,) * len(self.layout.axes)
        )
        share = _ERROR_SHARES[bool(verdict.weight)]
        errors = difference.holding((share * nearby + self.by_widening.on(difference, linear=True)).astype(np.float32))
        report = {
            "time_steps": len(self.layout.timeline.at(self.levels.time + 2)) - 1,
            "nodes": list(values.space.shape),
            "accuracy": {"total": verdict.error + self.boundary, "cells": verdict.error, "far_ends": self.boundary},
        }
        warnings, size = self.doubts, "|u|, point by point" if self.settings.relative else "the mean of |u|"
        if verdict.error > self.tolerance - min(self.boundary, self.tolerance / 2):
            warnings.append(
                f"The grid did not reach its tolerance of {self.tolerance:g}: the error is about {verdict.error:.1e} "
                f"of {size}, and a finer grid would take too long. u may jump or have sharp ridges. If a "
                "coordinate takes whole values only, list it among the region's integers."
            )
        turn = np.eye(model.dim) if model.turn is None else model.turn
        dtype = min(each.dtype for each in (model.boundary, model.reward, model.terminal))
        decisions = finest.stops, finest.actions, finest.choices
        return Outcome(values, *decisions, errors, turn, self.size, dtype, self.doubts, warnings, report)

    @property
    def doubts(self) -> list[str]:
        """What no finer grid would mend."""
        found = []
        if self.boundary > self.tolerance / 2:
            found.append(
                f"The grid's far ends still change u by {self.boundary:.1e} of its size, and they cannot go further. "
                "The value may be infinite, or rest on a very heavy tail."
            )
        if not self.layout.timeline.is_resolved:
            found.append(
                f"A function changes too often in time for {MOST_STEPS:,} steps to follow it. Replace its fastest "
                "changes by their average, or shorten the horizon."
            )
        for coordinate, axis in zip(self.layout.model.continuous, self.layout.axes, strict=True):
            for end in filter(lambda end: end.ends_early, axis.reach.ends):
                found.append(
                    f"A function is not finite beyond x[{coordinate}] = {axis.reach.plain(end.limit):.6g}, where paths "
                    "may go. The grid ends there. Give the problem a domain, or make the function finite."
                )
        return found


def _refuse_beyond_memory(layout: Layout) -> None:
    """Before any work: the third grid must fit, since fewer prove nothing."""
    nodes = len(layout.states) * np.prod([4.0 * (axis.last - axis.first) for axis in layout.axes])
    needed = nodes * (_BYTES_OF_A_NODE + _BYTES_OF_AN_ENTRY * 4 * len(layout.timeline.edges))
    if needed > MOST_BYTES:
        raise ValueError(
            f"This problem's grid would need about {needed / 1e9:.1f} GB, and the limit is {MOST_BYTES / 1e9:.0f}. "
            'Use fewer whole-number states or dates, or use recipe="fast".'
        )


def _bytes(run: Run, *, nodes: float, entries: float) -> float:
    """The memory of a grid that has so many times the nodes and the entries of this one."""
    return nodes * _BYTES_OF_A_NODE * np.prod(run.values.space.shape) + entries * _BYTES_OF_AN_ENTRY * run.entries

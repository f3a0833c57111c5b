"""A study's jobs with their folder: run what is missing, then write the results."""

import sys
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import count, islice
from pathlib import Path
from typing import Any, cast

from experiments.runner.earlier_results import borrowed_reference, same_results
from experiments.runner.jobs import Job, execute
from experiments.runner.results_file import save_results
from experiments.runner.settings import import_library, make_recipe
from experiments.runner.store import Store
from experiments.studies.catalogue import find
from experiments.studies.data import Data, plain
from experiments.studies.results import Results, Run
from experiments.studies.study import Study
from experiments.studies.tables import write_parameters

FIGURES = Path("figures")
#: A rule, a number of time steps, and how many runs.
Variant = tuple[str | None, int | None, int]


@dataclass(frozen=True)
class Plan:
    job: Job  # what all its runs have in common
    runs: list[Job]
    folder: Path
    #: Whether runs already in the folder's results stay there beside these.
    accumulate: bool = False
    #: Those of them that count towards the number that was asked for.
    stored_runs: list[Run] = field(default_factory=list)
    stored_reference: Data = field(default_factory=dict)

    @property
    def study(self) -> Study:
        return find(self.job.study)

    @property
    def store(self) -> Store:
        return Store(self.folder)

    @property
    def _reference_jobs(self) -> list[Job]:
        companion, jobs = self.study.companion, []
        if not self.stored_reference or self.store.has(self.job.reference):
            jobs.append(self.job.reference)
        if companion and companion.key not in self.stored_reference:
            jobs.append(self.job.companion)
        return jobs

    @property
    def jobs(self) -> list[Job]:
        return [*self.runs, *self._reference_jobs]

    @property
    def missing(self) -> list[Job]:
        return [job for job in self.jobs if not self.store.has(job)]

    def check(self) -> None:
        """Fail now on what would otherwise fail after hours."""
        make_recipe(self.job.recipe, self.job.settings).completed(self.study.problem(self._model))
        same_results(self.folder, self.job)
        self.folder.mkdir(parents=True, exist_ok=True)

    def _reference(self) -> Data:
        reference = dict(self.stored_reference)
        if self.job.reference in self._reference_jobs:
            reference.pop("borrowed", None)
        for job in self._reference_jobs:
            reference |= self.store.get(job)
        return reference

    def collect(self) -> Results:
        """Write the folder's files from the finished jobs, and return the results of the runs that were asked for."""
        reference = self._reference()
        runs = [self._scored(dict(run), reference) for run in (*self.stored_runs, *map(self.store.get, self.runs))]
        own = self._results(runs, reference)
        with self.store.lock():  # another command may be adding runs of its own
            earlier = same_results(self.folder, self.job)
            if earlier is not None and self.accumulate:
                kept = [self._scored(dict(run), reference) for run in earlier.runs]
                runs = list({_identity(run): run for run in kept + runs}.values())
            results = self._results(sorted(runs, key=_identity), reference)
            save_results(results, self.folder)
            draw(results, self.folder)
        if self.runs:
            first = min(self.runs, key=lambda job: job.rule != "midpoint")
            import_library().load(self.store.solution(first)).save(self.folder / "solution")
        return own

    @property
    def _model(self) -> Any:
        return self.study.parameters(**self.job.parameters)

    def _scored(self, run: Data, reference: Data) -> Run:
        return cast(Run, run | {"errors": self.study.errors(self._model, run["observed"], reference)})

    def _results(self, runs: list[Run], reference: Data) -> Results:
        job = self.job
        return Results(job.study, job.recipe, runs[0]["seed"], self._model, plain(job.settings), runs, reference)


def _identity(run: Run) -> tuple:
    return run["rule"] != "midpoint", run["time_steps"] or 0, run["seed"]


def make_plan(
    job: Job, variants: Sequence[Variant], seed: int | None, folder: Path, *, accumulate: bool, reuse: bool
) -> Plan:
    """To `reuse`, the runs in the folder's results count, and only the others are trained.

    Without a `seed`, those take the lowest free ones. The reference is computed anew only to rebuild the paper's runs.
    """
    earlier = same_results(folder, job) if reuse else None
    runs, stored_runs = [], []
    for rule, time_steps, wanted in variants:
        stored = {run["seed"]: run for run in earlier.select(rule, time_steps)} if earlier else {}
        if seed is None:
            free = (each for each in count() if each not in stored)
            seeds = [*stored, *islice(free, max(wanted - len(stored), 0))]
        else:
            seeds = list(range(seed, seed + wanted))
        stored_runs += [stored[each] for each in seeds if each in stored]
        runs += [replace(job, seed=each, rule=rule, time_steps=time_steps) for each in seeds if each not in stored]

    reference = earlier.reference if earlier else {}
    if not reference and (seed or not job.as_published):
        custom = sorted(path.parent for path in (FIGURES / "custom").rglob("results.json"))
        reference = borrowed_reference([FIGURES / job.study / job.recipe, *custom], job)
    return Plan(job, runs, folder, accumulate or earlier is not None, stored_runs, reference)


def draw(results: Results, folder: Path) -> None:
    study = find(results.study)
    for figure in study.figures(results):
        figure.write(folder)
    write_parameters(study.table, study.title, results.model, folder)


def duration(seconds: float) -> str:
    if seconds < 90:
        return f"{seconds:.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 5_400 else f"{seconds / 3_600:.1f} h"


def announce(plans: Sequence[Plan]) -> str:
    missing = [job for plan in plans for job in plan.missing]
    finished = sum(len(plan.jobs) + len(plan.stored_runs) for plan in plans) - len(missing)
    expected = duration(sum(job.expected_seconds for job in missing))
    return f"Jobs to run: {len(missing)}, expected to take about {expected} on two cores. Already finished: {finished}."


def run_here(plan: Plan, quiet: bool) -> None:
    for job in plan.missing:
        if not quiet:
            print(f"{job.study}: {job.label}, about {duration(job.expected_seconds)}", file=sys.stderr, flush=True)
        plan.store.put(job, execute(job, plan.store.checkpoints(job), progress=not quiet))

"""A study's jobs with their folder: run what is missing, then write the results."""

import sys
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any, cast

from experiments.runner.jobs import Job, execute
from experiments.runner.results_file import load_results, save_results
from experiments.runner.settings import import_library, make_recipe
from experiments.runner.store import Store
from experiments.studies.catalogue import find
from experiments.studies.data import Data, plain
from experiments.studies.results import Results, Run
from experiments.studies.study import Study
from experiments.studies.tables import write_parameters


@dataclass(frozen=True)
class Plan:
    reference: Job
    runs: list[Job]
    folder: Path
    #: Whether runs already in the folder's results stay there beside these.
    accumulate: bool = False

    @property
    def study(self) -> Study:
        return find(self.reference.study)

    @property
    def store(self) -> Store:
        return Store(self.folder)

    @property
    def missing(self) -> list[Job]:
        return [job for job in (*self.runs, self.reference) if not self.store.has(job)]

    def check(self) -> None:
        """Fail now on what would otherwise fail after hours."""
        job, study = self.reference, self.study
        make_recipe(job.recipe, job.settings).completed(study.problem(study.parameters(**job.parameters)))
        self._earlier()
        self.folder.mkdir(parents=True, exist_ok=True)

    def _earlier(self) -> Results | None:
        """The results in the folder, if they have the same settings. Those at the paper's are never replaced."""
        earlier, job = load_results(self.folder), self.reference
        if earlier is None:
            return None
        same_study = (earlier.study, earlier.recipe) == (job.study, job.recipe)
        if same_study and plain([asdict(earlier.model), earlier.settings]) == plain([job.parameters, job.settings]):
            return earlier
        if not same_study or earlier.as_published:
            raise ValueError(
                f"{self.folder} holds results of {earlier.study} with the {earlier.recipe} recipe, which other "
                "settings do not overwrite. Choose another --out."
            )
        return None

    def collect(self) -> Results:
        """Write the folder's files from the finished jobs, and return the results of this plan's own runs."""
        reference = self.store.get(self.reference)
        runs = [self._scored(self.store.get(job), reference) for job in self.runs]
        own = self._results(runs, reference)
        earlier = self._earlier() if self.accumulate else None
        if earlier is not None:
            kept = [self._scored(dict(run), reference) for run in earlier.runs]
            runs = list({_identity(run): run for run in kept + runs}.values())
        results = self._results(sorted(runs, key=_identity), reference)
        save_results(results, self.folder)
        draw(results, self.folder)
        first = min(self.runs, key=lambda job: job.rule != "midpoint")
        import_library().load(self.store.solution(first)).save(self.folder / "solution")
        return own

    @property
    def _model(self) -> Any:
        return self.study.parameters(**self.reference.parameters)

    def _scored(self, run: Data, reference: Data) -> Run:
        return cast(Run, run | {"errors": self.study.errors(self._model, run["observed"], reference)})

    def _results(self, runs: list[Run], reference: Data) -> Results:
        job = self.reference
        return Results(job.study, job.recipe, runs[0]["seed"], self._model, plain(job.settings), runs, reference)


def _identity(run: Run) -> tuple:
    return run["rule"] != "midpoint", run["time_steps"] or 0, run["seed"]


def make_plan(
    reference: Job, variants: Sequence[tuple[str | None, int | None, int]], seed: int, folder: Path, accumulate: bool
) -> Plan:
    runs = [
        replace(reference, seed=seed + run, rule=rule, time_steps=time_steps)
        for rule, time_steps, count in variants
        for run in range(count)
    ]
    return Plan(reference, runs, folder, accumulate)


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
    finished = sum(len(plan.runs) + 1 for plan in plans) - len(missing)
    expected = duration(sum(job.expected_seconds for job in missing))
    return f"Jobs to run: {len(missing)}, expected to take about {expected} on two cores. Already finished: {finished}."


def run_here(plan: Plan, quiet: bool) -> None:
    for job in plan.missing:
        if not quiet:
            print(f"{job.study}: {job.label}, about {duration(job.expected_seconds)}", file=sys.stderr, flush=True)
        plan.store.put(job, execute(job, plan.store.checkpoints(job), progress=not quiet))

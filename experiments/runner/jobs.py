"""One independent piece of work: a training run, or a study's reference values."""

import hashlib
import json
import os
import platform
import tempfile
import time
import warnings
from dataclasses import asdict, dataclass, replace
from functools import partial
from importlib import metadata
from pathlib import Path
from typing import Any, NamedTuple

from experiments.runner.settings import import_library, make_recipe
from experiments.studies.catalogue import find
from experiments.studies.data import Data, has_defaults, plain

#: However short the training, a network takes about this long, and so does the start of a job.
SHORTEST_NETWORK_SECONDS, START_UP_SECONDS = 0.3, 3
#: The only settings of a recipe on which a reference depends, since its Monte Carlo takes the recipe's scheme.
_SCHEME_SETTINGS = ("scheme", "scheme_steps")


def digest(value: Any) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()[:8]


@dataclass(frozen=True)
class Job:
    """Everything that determines a result. Without a seed, it is the reference."""

    study: str
    recipe: str
    parameters: Data
    settings: Data
    seed: int | None = None
    rule: str | None = None
    time_steps: int | None = None
    is_companion: bool = False

    @property
    def reference(self) -> "Job":
        settings = {name: value for name, value in self.settings.items() if name in _SCHEME_SETTINGS}
        return Job(self.study, self.recipe, self.parameters, settings)

    @property
    def companion(self) -> "Job":
        rule, time_steps, _ = find(self.study).protocol[0]
        return replace(self, seed=0, rule=rule, time_steps=time_steps, is_companion=True)

    @property
    def revision(self) -> int:
        return find(self.study).revisions.get(self.recipe, 0)

    @property
    def label(self) -> str:
        if self.seed is None:
            return "reference"
        if self.is_companion:
            return "companion"
        return f"{self.rule}-{self.time_steps}-seed-{self.seed}" if self.rule else f"seed-{self.seed}"

    @property
    def key(self) -> str:
        content = asdict(self)
        del content["is_companion"]  # the label says so
        if self.revision:
            content["revision"] = self.revision
        return f"{self.label}-{digest(content)}"

    @property
    def as_published(self) -> bool:
        return not self.settings and has_defaults(find(self.study).parameters(**self.parameters))

    @property
    def expected_seconds(self) -> float:
        if self.seed is None:
            return find(self.study).seconds["reference"]
        seconds = self._training_seconds(self.rule, self.time_steps)
        return seconds / 2 if self.is_companion else seconds  # it has no boundary

    def _training_seconds(self, rule: str | None, time_steps: int | None) -> float:
        study, networks = find(self.study), 1 + (time_steps or 0) * (2 if rule == "midpoint" else 1)
        usual = study.seconds["fast" if self.recipe == "fast" else "paper"]
        a_network = usual * self.settings.get("effort", 1) * self._share_of_training()
        return networks * max(a_network, SHORTEST_NETWORK_SECONDS) + START_UP_SECONDS

    def _share_of_training(self) -> float:
        """The paper recipe's steps, as a share of its default. Only then is the library needed, which loads slowly."""
        if not self.settings.get("steps"):
            return 1.0
        study = find(self.study)
        default = make_recipe(self.recipe, {}).completed(study.problem(study.parameters()))
        return self.settings["steps"] / default.steps


class Outcome(NamedTuple):
    """A job's result and its solution's files, by value, so that a worker needs no shared disk."""

    result: Data
    files: dict[str, bytes]


def execute(job: Job, checkpoints: Path | None = None, progress: bool = False, *, alone: bool = True) -> Outcome:
    """`alone` is False on a cluster, where other jobs may slow this one."""
    pk, study = import_library(), find(job.study)
    parameters = study.parameters(**job.parameters)
    problem = study.problem(parameters)

    def solve(problem: Any, seed: int, rule: str | None, time_steps: int | None) -> Any:
        # Completed here, the paper recipe keeps the paper's scheme whatever the parameters are.
        recipe = make_recipe(job.recipe, job.settings).completed(problem)
        grid = {"rule": rule, "time_steps": time_steps} if rule else {}
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", pk.ConvergenceWarning)  # it is stored, and shown with the results
            return pk.solve(problem, recipe, seed=seed, checkpoints=checkpoints, progress=progress, **grid)

    if job.seed is None:
        began, recipe = time.perf_counter(), make_recipe(job.recipe, job.settings).completed(problem)
        reference = study.reference(parameters, {"scheme": recipe.scheme, "scheme_steps": recipe.scheme_steps})
        return Outcome(plain(reference | {"seconds": time.perf_counter() - began}), {})

    solve_for_job = partial(solve, seed=job.seed, rule=job.rule, time_steps=job.time_steps)
    if job.is_companion and study.companion:
        return Outcome(plain({study.companion.key: study.companion.observe(parameters, solve_for_job)}), {})

    solution = solve_for_job(problem)
    report = {key: value for key, value in solution.report.items() if key != "fits"}
    observed = study.observe(parameters, solution) | study.examine(parameters, solution)
    result = report | {"observed": observed, "whole_machine": alone and _may_use_every_core(), **environment()}
    result["revision"] = job.revision
    with tempfile.TemporaryDirectory() as folder:
        solution.save(folder)
        return Outcome(plain(result), {path.name: path.read_bytes() for path in Path(folder).iterdir()})


def _may_use_every_core() -> bool:
    return not hasattr(os, "sched_getaffinity") or len(os.sched_getaffinity(0)) == os.cpu_count()


def environment() -> Data:
    packages = ("tensorflow", "keras", "tensorflow-probability", "numpy", "scipy")
    versions = {"python": platform.python_version(), "pide_keras": import_library().__version__}
    cpuinfo = Path("/proc/cpuinfo")
    names = [line for line in cpuinfo.read_text().splitlines() if "model name" in line] if cpuinfo.exists() else []
    processor = names[0].partition(":")[2].strip() if names else platform.processor()
    return {
        "versions": versions | {name: metadata.version(name) for name in packages},
        "hardware": {"processor": processor, "cores": os.cpu_count(), "system": platform.system()},
    }

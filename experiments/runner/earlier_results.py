"""What stored results can save a new plan: their runs, and their reference values."""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path

from experiments.runner.jobs import Job
from experiments.runner.results_file import load_results
from experiments.studies.catalogue import find
from experiments.studies.data import Data, plain
from experiments.studies.results import Results


def _job_of(results: Results) -> Job:
    return Job(results.study, results.recipe, asdict(results.model), results.settings)


def _same(one: Job, other: Job) -> bool:
    return plain(asdict(one)) == plain(asdict(other))


def same_results(folder: Path, job: Job) -> Results | None:
    """The results in the folder, if they have the job's settings. Those at the paper's are never replaced."""
    earlier = load_results(folder)
    if earlier is None:
        return None
    if _same(_job_of(earlier), job):
        if any(run.get("revision", 0) != job.revision for run in earlier.runs):
            raise ValueError(
                f"{folder} holds runs from an earlier default of the {job.recipe} recipe, which do not mix with new "
                "ones. Choose another --out."
            )
        return earlier
    if (earlier.study, earlier.recipe) != (job.study, job.recipe) or earlier.as_published:
        raise ValueError(
            f"{folder} holds results of {earlier.study} with the {earlier.recipe} recipe, which other "
            "settings do not overwrite. Choose another --out."
        )
    return None


def borrowed_reference(folders: Iterable[Path], job: Job) -> Data:
    """That of the first results for the same model, or nothing. A companion's network needs the same training too."""
    companion = find(job.study).companion
    for folder in folders:
        with suppress(ValueError):  # another run's damaged file is no concern of this one
            results = load_results(folder)
            if results is not None and _same(_job_of(results).reference, job.reference):
                reference = results.reference | {"borrowed": True}
                if companion and not _same(_job_of(results), job):
                    reference.pop(companion.key, None)
                return reference
    return {}

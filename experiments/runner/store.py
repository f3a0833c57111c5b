"""Finished jobs on disk, under `runs/` in a study's folder."""

import json
import os
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from filelock import FileLock

from experiments.runner.jobs import Job, Outcome
from experiments.studies.data import Data

VERSION = 1
_PARTIAL = ".partial-"


def write_json(path: Path, kind: str, content: Data) -> None:
    """The file appears whole or not at all. Each list of numbers takes one line."""

    def lines(value: object, indent: str) -> str:
        deeper = indent + " "
        if isinstance(value, dict) and value:
            entries = (f"{deeper}{json.dumps(key)}: {lines(item, deeper)}" for key, item in value.items())
            return "{\n" + ",\n".join(entries) + f"\n{indent}}}"
        if isinstance(value, list) and value and isinstance(value[0], dict):
            return "[" + ", ".join(lines(item, indent) for item in value) + "]"
        return json.dumps(value, allow_nan=False)

    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f"{_PARTIAL}{uuid.uuid4().hex}")
    draft.write_text(lines({"format": kind, "version": VERSION} | content, "") + "\n", encoding="utf-8")
    os.replace(draft, path)


def read_json(path: Path, kind: str) -> Data:
    try:
        content = json.loads(path.read_bytes())
    except ValueError as error:
        raise ValueError(f"{path} is damaged ({error}); delete it to compute it again.") from None
    if not isinstance(content, dict) or content.pop("format", None) != kind or type(content.get("version")) is not int:
        raise ValueError(f"{path} does not hold {kind}; move it, or choose another --out.")
    if content.pop("version") > VERSION:
        raise ValueError(f"{path} was written by a newer release; upgrade pide_keras.")
    return content


class Store:
    """A job's folder is named after all its settings, so other settings never meet it."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder

    @contextmanager
    def lock(self) -> Iterator[None]:
        """Held by whoever writes into the study's folder. Drafts that it finds there are those of a killed writer."""
        runs = self.folder / "runs"
        runs.mkdir(parents=True, exist_ok=True)
        with FileLock(runs / ".lock"):
            for draft in (*self.folder.glob(f"{_PARTIAL}*"), *runs.glob(f"*/{_PARTIAL}*")):
                if draft.is_file():  # a folder is that of a solution which the user saves here
                    draft.unlink()
            yield

    def _place(self, job: Job) -> Path:
        return self.folder / "runs" / job.key

    def checkpoints(self, job: Job) -> Path:
        return self._place(job) / "checkpoints"

    def has(self, job: Job) -> bool:
        return (self._place(job) / "result.json").exists()

    def get(self, job: Job) -> Data:
        return read_json(self._place(job) / "result.json", "pide_keras run")

    def put(self, job: Job, outcome: Outcome) -> None:
        with self.lock():
            if self.has(job):  # another command has finished it meanwhile
                return
            for name, content in outcome.files.items():
                self.solution(job).mkdir(parents=True, exist_ok=True)
                (self.solution(job) / Path(name).name).write_bytes(content)
            write_json(self._place(job) / "result.json", "pide_keras run", outcome.result)
        shutil.rmtree(self.checkpoints(job), ignore_errors=True)

    def solution(self, job: Job) -> Path:
        return self._place(job) / "solution"

"""The measurements made so far, stored after each one."""

import json
import sys
from concurrent.futures import ProcessPoolExecutor
from dataclasses import asdict
from multiprocessing import get_context
from pathlib import Path
from typing import Any

from experiments.benchmark import measure
from experiments.cli import FIGURES
from experiments.runner.jobs import Job, environment, execute
from experiments.runner.results_file import load_results
from experiments.runner.store import Store, read_json, write_json
from experiments.studies.catalogue import NAMES, find
from experiments.studies.data import Data
from experiments.studies.results import Results

_FORMAT = "pide_keras benchmark"


class Ledger:
    """With `measuring=False`, only what is stored is given, and anything else is None."""

    def __init__(self, folder: Path, *, quiet: bool) -> None:
        self.folder, self.quiet, self.measuring = folder, quiet, False
        self._path = folder / "measurements.json"
        self.entries = read_json(self._path, _FORMAT) if self._path.exists() else {}

    def get(self, kind: str, **arguments: Any) -> Data | None:
        key = f"{kind} {json.dumps(arguments, sort_keys=True)}".replace('"', "")
        if self.measuring and self.entries.get(key, {}).get("hardware") != environment()["hardware"]:
            if not self.quiet:
                print(key, file=sys.stderr, flush=True)
            if arguments.get("name") in NAMES:
                arguments["reference"] = self.reference(arguments["name"])
            with ProcessPoolExecutor(1, get_context("spawn")) as process:
                result = process.submit(measure.run, kind, arguments).result()
            self.entries = (read_json(self._path, _FORMAT) if self._path.exists() else {}) | {key: result}
            write_json(self._path, _FORMAT, self.entries)
        return self.entries.get(key)

    def stored(self, name: str, recipe: str) -> Results | None:
        """The study's own results at the paper's settings, so that hours of work need not be repeated."""
        results = load_results(FIGURES / name / recipe)
        return results if results and results.as_published else None

    def reference(self, name: str) -> Data:
        results = self.stored(name, "fast") or self.stored(name, "paper")
        if results is not None:
            return results.reference
        job, store = Job(name, "fast", asdict(find(name).parameters()), {}), Store(self.folder / name)
        if not store.has(job):
            store.put(job, execute(job))
        return store.get(job)

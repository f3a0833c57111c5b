"""Finished networks of a solve in progress."""

import json
import os
from pathlib import Path
from typing import Any

from pide_keras.basics.errors import StorageError
from pide_keras.fast.solver import REFINEMENT_FOLDER
from pide_keras.solution import version_1
from pide_keras.solution.earlier_checkpoints import Earlier, with_added_settings
from pide_keras.solution.fingerprint import fingerprint
from pide_keras.solution.folders import read_whole, writing
from pide_keras.solution.network_files import read_json, read_network, write_json, write_network
from pide_keras.training.fits import Fit
from pide_keras.training.plan import OpenCheckpoints, Plan

_FORMAT, _VERSION = "pide_keras checkpoint", 11
_MANIFEST, _NEED = "checkpoint.json", "checkpoints are kept in a folder"
#: Of a fit in versions 8 and 9.
_NO_LONGER_READ = ("step_error",)


class Checkpoints:
    """A folder that belongs to one problem and one set of settings."""

    def __init__(self, folder: Path, version: int) -> None:
        self.folder, self.version = folder, version

    def _path(self, index: int) -> Path:
        return self.folder / f"step-{index:04}.json"

    def get(self, index: int) -> Fit | None:
        if not self._path(index).exists():
            return None
        return read_whole(self._path(index), lambda: self._read(index))

    def _read(self, index: int) -> Fit:
        content = read_json(self._path(index), _FORMAT, _VERSION)
        try:
            figures = {name: value for name, value in dict(content["fit"]).items() if name not in _NO_LONGER_READ}
            return Fit(read_network(self.folder, content["network"]), **figures)
        except (KeyError, TypeError, ValueError) as error:
            raise StorageError(f"{error} Delete {self._path(index)} to train that network again.") from error

    def put(self, index: int, fit: Fit) -> None:
        with writing(self.folder, _NEED):
            entry = {"network": write_network(self.folder, fit.network), "fit": fit.describe()}
            write_json(self._path(index), {"format": _FORMAT, "version": self.version} | entry)


def checkpoints_in(path: str | os.PathLike[str], recipe: Any, time_steps: int | None) -> OpenCheckpoints:
    """Each attempt after the first has a folder of its own within the first one's."""

    def open_attempt(plan: Plan, attempt: str) -> tuple[Plan, Checkpoints]:
        refining = Path(attempt).name.startswith(REFINEMENT_FOLDER)
        return open_checkpoints(Path(path, attempt), plan, recipe, time_steps, refining=refining)

    return open_attempt


def open_checkpoints(
    path: str | os.PathLike[str], plan: Plan, recipe: Any, time_steps: int | None, *, refining: bool = False
) -> tuple[Plan, Checkpoints]:
    """The plan to follow, and the folder. `recipe` and `time_steps` are the user's, from which `plan` was made."""
    folder, problem = Path(path), plan.prepared.finite
    if not (folder / _MANIFEST).exists() and _claimed(folder, plan):
        return plan, Checkpoints(folder, _VERSION)
    manifest = read_json(folder / _MANIFEST, _FORMAT, _VERSION)
    stored, plan = with_added_settings(manifest.get("settings"), plan, recipe)
    store = Checkpoints(folder, manifest["version"])
    if store.version < _VERSION:
        first = store.get(0) if store.version == 1 else None
        earlier = Earlier(store.version, stored if isinstance(stored, dict) else {}, first.time if first else None)
        plan = earlier.continued(plan, recipe, time_steps, refining=refining)
    if store.version == 1:
        wanted = plan.describe() | {"problem": version_1.fingerprint(problem)}
    else:
        wanted = _settings(plan, store.version)
    differences = _differences(stored, json.loads(json.dumps(wanted, default=lambda number: number.item())))
    if differences:
        raise StorageError(
            f"{folder} holds checkpoints from other settings ({'; '.join(differences)}). "
            "Use another folder, or delete this one to start again."
        )
    return plan, store


def _claimed(folder: Path, plan: Plan) -> bool:
    """Write the plan's settings into a new folder. False if another solve has got there first."""
    settings = _settings(plan, _VERSION)
    with writing(folder, _NEED):
        if (folder / _MANIFEST).exists():
            return False
        if any(folder.glob("step-*.json")):
            raise StorageError(f"{folder} holds checkpoints without their settings; use another folder.")
        write_json(folder / _MANIFEST, {"format": _FORMAT, "version": _VERSION, "settings": settings})
    return True


def _settings(plan: Plan, version: int) -> dict[str, Any]:
    problem = plan.prepared.finite
    settings = plan.describe() | {"problem": fingerprint(problem, looks_far=version >= 10) | {"times": plan.grid.times}}
    return settings | {"along_paths": True} if plan.along_paths else settings


def _differences(stored: Any, wanted: Any, name: str = "") -> list[str]:
    if isinstance(stored, dict) and isinstance(wanted, dict):
        return [
            line
            for key in sorted(stored | wanted)
            for line in _differences(stored.get(key), wanted.get(key), f"{name}.{key}".lstrip("."))
        ]
    if stored == wanted:
        return []
    return [f"{name} differs" if name.startswith("problem") else f"{name} was {stored}, is {wanted}"]

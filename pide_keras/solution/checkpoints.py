"""Finished networks of a solve in progress."""

import json
import os
from dataclasses import replace
from pathlib import Path
from typing import Any

from pide_keras.errors import StorageError
from pide_keras.recipes.base import Fit, Recipe
from pide_keras.solution import version_1
from pide_keras.solution.fingerprint import fingerprint
from pide_keras.solution.network_files import read_json, read_network, write_json, write_network
from pide_keras.solution.report import describe_fit, describe_plan
from pide_keras.stepping.plan import Plan

_FORMAT, _VERSION = "pide_keras checkpoint", 4
_MANIFEST = "checkpoint.json"
#: The settings that version 4 added, with the values that describe all earlier training.
_ADDED_SETTINGS = {"activate_first": False}


class Checkpoints:
    """A folder that belongs to one problem and one set of settings."""

    def __init__(self, folder: Path, version: int) -> None:
        self.folder, self.version = folder, version

    def _path(self, index: int) -> Path:
        return self.folder / f"step-{index:04}.json"

    def get(self, index: int) -> Fit | None:
        if not self._path(index).exists():
            return None
        content = read_json(self._path(index), _FORMAT, _VERSION)
        try:
            return Fit(read_network(self.folder, content["network"]), **content["fit"])
        except (KeyError, TypeError, StorageError) as error:
            raise StorageError(f"{error} Delete {self._path(index)} to train that network again.") from error

    def put(self, index: int, fit: Fit) -> None:
        entry = {"network": write_network(self.folder, fit.network), "fit": describe_fit(fit)}
        write_json(self._path(index), {"format": _FORMAT, "version": self.version} | entry)


def open_checkpoints(
    path: str | os.PathLike[str], plan: Plan, recipe: Recipe, time_steps: int | None
) -> tuple[Plan, Checkpoints]:
    """The plan to follow, and the folder. `recipe` and `time_steps` are the user's, from which `plan` was made."""
    folder, problem = Path(path), plan.facts.problem
    if not (folder / _MANIFEST).exists():
        folder.mkdir(parents=True, exist_ok=True)
        if any(folder.glob("step-*.json")):
            raise StorageError(f"{folder} holds checkpoints without their settings; use another folder.")
        write_json(folder / _MANIFEST, {"format": _FORMAT, "version": _VERSION, "settings": _settings(plan)})
        return plan, Checkpoints(folder, _VERSION)
    manifest = read_json(folder / _MANIFEST, _FORMAT, _VERSION)
    stored, store = manifest.get("settings"), Checkpoints(folder, manifest["version"])
    if store.version == 1:
        first, stored_steps = store.get(0), stored.get("time_steps") if isinstance(stored, dict) else None
        if time_steps is None and problem.nonlinearity is not None and isinstance(stored_steps, int):
            time_steps = stored_steps
        plan = version_1.plan_as_stored(plan, recipe, time_steps, first.time if first else None)
    elif store.version < _VERSION and problem.nonlinearity is not None:
        plan = _on_stored_grid(plan, stored, time_steps)
    if store.version < _VERSION:
        plan = _with_added_settings(plan, recipe)
    if store.version == 1:
        wanted = describe_plan(plan) | {"problem": version_1.fingerprint(problem)}
    else:
        wanted = _settings(plan)
    differences = _differences(stored, json.loads(json.dumps(wanted, default=lambda number: number.item())))
    if differences:
        raise StorageError(
            f"{folder} holds checkpoints from other settings ({'; '.join(differences)}). "
            "Use another folder, or delete this one to start again."
        )
    return plan, store


def _on_stored_grid(plan: Plan, stored: Any, time_steps: int | None) -> Plan:
    """Earlier versions chose the number of time steps, and their spacing under a steep f, by other rules."""
    try:
        times, steps = tuple(map(float, stored["problem"]["times"])), time_steps or int(stored["time_steps"])
    except (KeyError, TypeError, ValueError):
        return plan
    return replace(plan, grid=replace(plan.grid, times=times, steps=steps))


def _with_added_settings(plan: Plan, recipe: Recipe) -> Plan:
    """Earlier training continues as it began, wherever the user's `recipe` leaves the choice open."""
    left_open = {name: value for name, value in _ADDED_SETTINGS.items() if getattr(recipe, name, value) is None}
    return replace(plan, recipe=replace(plan.recipe, **left_open))  # type: ignore[type-var]


def _settings(plan: Plan) -> dict[str, Any]:
    problem = plan.search.problem if plan.search else plan.facts.problem
    return describe_plan(plan) | {"problem": fingerprint(problem) | {"times": plan.grid.times}}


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

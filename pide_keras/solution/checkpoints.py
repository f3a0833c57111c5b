"""Finished networks of a solve in progress."""

import json
import os
from dataclasses import fields
from pathlib import Path
from typing import Any

from pide_keras.errors import StorageError
from pide_keras.recipes.base import Fit
from pide_keras.solution.network_files import read_json, read_network, write_json, write_network

_FORMAT, _VERSION = "pide_keras checkpoint", 1


def describe_fit(fit: Fit) -> dict[str, Any]:
    return {field.name: getattr(fit, field.name) for field in fields(fit) if field.name != "network"}


class Checkpoints:
    """A folder that belongs to one problem and one set of settings."""

    def __init__(self, folder: str | os.PathLike[str], settings: dict[str, Any]) -> None:
        self.folder = Path(folder)
        manifest = self.folder / "checkpoint.json"
        settings = json.loads(json.dumps(settings, default=lambda number: number.item()))
        if not manifest.exists():
            self.folder.mkdir(parents=True, exist_ok=True)
            if any(self.folder.glob("step-*.json")):
                raise StorageError(f"{self.folder} holds checkpoints without their settings; use another folder.")
            write_json(manifest, {"format": _FORMAT, "version": _VERSION, "settings": settings})
        stored = read_json(manifest, _FORMAT, _VERSION).get("settings")
        if stored != settings:
            raise StorageError(
                f"{self.folder} holds checkpoints from other settings ({'; '.join(_differences(stored, settings))}). "
                "Use another folder, or delete this one to start again."
            )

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
        write_json(self._path(index), {"format": _FORMAT, "version": _VERSION} | entry)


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

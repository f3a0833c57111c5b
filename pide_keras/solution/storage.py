"""A solution as a folder: `solution.json` and one `.keras` file for each grid time."""

import math
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from pide_keras.arguments import integer, positive, real, real_array
from pide_keras.equation.sets import HalfSpaces, describe, restore
from pide_keras.errors import StorageError
from pide_keras.networks.policy import PolicyNetwork
from pide_keras.solution.formula import Formula, as_formula
from pide_keras.solution.network_files import read_json, read_network, write_json, write_network
from pide_keras.stepping.answers import Answer, Exercise

_FORMAT, _VERSION = "pide_keras solution", 5
_MANIFEST = "solution.json"


@dataclass(frozen=True)
class Contents:
    """All that a solution consists of. There is a training set for each time of the answer."""

    answer: Answer
    training_sets: tuple[HalfSpaces, ...]
    horizon: float
    grading: int
    breaks: tuple[float, ...]
    region: HalfSpaces
    domain: HalfSpaces | None
    report: dict[str, Any]
    boundary: Formula | None = None  # where it is known


def write(contents: Contents, path: str | os.PathLike[str]) -> None:
    folder = Path(path)
    if folder.is_file():
        raise StorageError(f"{folder} is a file, and a solution is saved as a folder. Choose another name.")
    answer, exercise = contents.answer, _describe_exercise(contents.answer)
    folder.mkdir(parents=True, exist_ok=True)
    earlier = []
    if (folder / _MANIFEST).exists():
        try:
            stored = read_json(folder / _MANIFEST, _FORMAT, _VERSION)
            earlier = stored.get("networks", []) + stored.get("companions", [])
        except StorageError as error:
            raise StorageError(f"{error} It was not overwritten; delete it or choose another folder.") from None
    networks = [
        write_network(folder, network) | {"time": time, "training_set": describe(training_set)}
        for network, time, training_set in zip(answer.networks, answer.times, contents.training_sets, strict=True)
    ]
    companions = [write_network(folder, network) for network in answer.companions]
    manifest = {
        "format": _FORMAT,
        "version": _VERSION,
        "horizon": contents.horizon if contents.horizon < math.inf else None,
        "grading": contents.grading,
        "times": answer.times.tolist(),
        "breaks": contents.breaks,
        "region": describe(contents.region),
        "domain": contents.domain and describe(contents.domain),
        "boundary": contents.boundary and contents.boundary.description,
        "networks": networks,
        "companions": companions,
        "exercise": exercise,
        "report": contents.report,
    }
    # Replacing the manifest is the one step that switches from the earlier solution to this one.
    write_json(folder / _MANIFEST, manifest)
    for name in {Path(entry["file"]).name for entry in earlier} - {entry["file"] for entry in networks + companions}:
        (folder / name).unlink(missing_ok=True)


def read(path: str | os.PathLike[str]) -> Contents:
    folder = Path(path)
    manifest = read_json(folder / _MANIFEST, _FORMAT, _VERSION)
    try:
        if manifest["version"] == 1:
            manifest = _from_version_1(manifest)
        entries = manifest["networks"]
        answer = Answer(
            times=real_array("times", [entry["time"] for entry in entries]),
            networks=tuple(read_network(folder, entry) for entry in entries),
            companions=tuple(read_network(folder, entry) for entry in manifest.get("companions", ())),
            exercise=_restore_exercise(manifest["exercise"]) if manifest.get("exercise") else None,
        )
        contents = Contents(
            answer=answer,
            training_sets=tuple(restore(entry["training_set"]) for entry in entries),
            horizon=math.inf if manifest["horizon"] is None else positive("horizon", manifest["horizon"]),
            grading=integer("grading", manifest["grading"], 1, 2),
            breaks=tuple(real_array("breaks", manifest["breaks"]).tolist()),
            region=restore(manifest["region"]),
            domain=manifest["domain"] and restore(manifest["domain"]),
            report=manifest["report"],
            boundary=Formula(manifest["boundary"]) if manifest.get("boundary") else None,
        )
        _check_consistency(contents, real_array("times", manifest["times"]))
    except StorageError:
        raise
    except (KeyError, IndexError, TypeError, ValueError) as error:
        raise StorageError(f"{folder / _MANIFEST} is damaged: {type(error).__name__}: {error}") from error
    return contents


def _describe_exercise(answer: Answer) -> dict[str, Any] | None:
    exercise = answer.exercise
    if exercise is None:
        return None
    try:
        functions = {
            name: as_formula(getattr(exercise, name), answer.networks[0].dim, answer.dtype).description
            for name in ("reward", "terminal")
        }
    except ValueError as error:
        raise StorageError(f"The stopping reward or the terminal condition cannot be saved: {error}.") from None
    return functions | {"dates": exercise.dates, "indifference": exercise.indifference}


def _restore_exercise(description: dict[str, Any]) -> Exercise:
    dates = description["dates"] and tuple(real_array("dates", description["dates"]).tolist())
    functions = Formula(description["reward"]), Formula(description["terminal"])
    return Exercise(*functions, dates, real("indifference", description["indifference"]))


def _from_version_1(manifest: dict[str, Any]) -> dict[str, Any]:
    """Version 1 has no breaks, and its grid follows from the number of networks."""
    shares = np.linspace(0, 1, len(manifest["networks"]))
    return manifest | {"breaks": [], "times": manifest["horizon"] * (1 - (1 - shares) ** manifest["grading"])}


def _check_consistency(contents: Contents, grid: np.ndarray) -> None:
    times, companions = contents.answer.times, contents.answer.companions
    complete = (
        times.size and times.shape == grid.shape and np.allclose(times / contents.horizon, grid / contents.horizon)
    )
    if not complete or times[0] or (np.diff(times) <= 0).any() or times[-1] not in (0, contents.horizon):
        raise ValueError("its times are not the grid of its horizon.")
    if not np.isin(contents.breaks, times).all():
        raise ValueError("its breaks are not among its times.")
    if {network.dim for network in (*contents.answer.networks, *companions)} != {contents.region.dim}:
        raise ValueError("its networks and its region differ in dimension.")
    if len(companions) not in (0, len(times)):
        raise ValueError("it lacks some of its decisions.")
    if contents.answer.has_policy and not all(isinstance(each, PolicyNetwork) for each in companions):
        raise ValueError("its decisions are neither a policy nor a stopping right.")
    for entry in ("rule", "seed", "seconds", "warning", "time_steps", "fits"):
        if entry not in contents.report:
            raise ValueError(f"its report has no {entry!r}.")
    if not isinstance(contents.report["recipe"]["name"], str) or not float(contents.report["seconds"]) >= 0:
        raise ValueError("its report does not describe a solve.")

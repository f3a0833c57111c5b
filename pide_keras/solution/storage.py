"""A solution as a folder: `solution.json` and one `.keras` file for each grid time."""

import os
from pathlib import Path

import numpy as np

from pide_keras.arguments import integer, positive
from pide_keras.equation.sets import describe, restore
from pide_keras.errors import StorageError
from pide_keras.solution.network_files import read_json, read_network, write_json, write_network
from pide_keras.solution.solution import Solution

_FORMAT, _VERSION = "pide_keras solution", 1
_MANIFEST = "solution.json"


def save(solution: Solution, path: str | os.PathLike[str]) -> None:
    folder = Path(path)
    if folder.is_file():
        raise StorageError(f"{folder} is a file, and a solution is saved as a folder. Choose another name.")
    folder.mkdir(parents=True, exist_ok=True)
    earlier = []
    if (folder / _MANIFEST).exists():
        try:
            earlier = read_json(folder / _MANIFEST, _FORMAT, _VERSION).get("networks", [])
        except StorageError as error:
            raise StorageError(f"{error} It was not overwritten; delete it or choose another folder.") from None
    networks = [
        write_network(folder, network) | {"time": time, "training_set": describe(training_set)}
        for network, time, training_set in zip(solution.networks, solution.times, solution._training_sets, strict=True)
    ]
    content = {
        "format": _FORMAT,
        "version": _VERSION,
        "horizon": solution.horizon,
        "grading": solution._grading,
        "region": describe(solution.region),
        "domain": solution.domain and describe(solution.domain),
        "networks": networks,
        "report": solution.report,
    }
    # Replacing the manifest is the one step that switches from the earlier solution to this one.
    write_json(folder / _MANIFEST, content)
    for name in {Path(entry["file"]).name for entry in earlier} - {entry["file"] for entry in networks}:
        (folder / name).unlink(missing_ok=True)


def load(path: str | os.PathLike[str]) -> Solution:
    """Open a folder written by `Solution.save`. No code from it is run.

    Raises:
        StorageError: if it is missing, damaged, not a solution, or from a newer release.
    """
    folder = Path(path)
    content = read_json(folder / _MANIFEST, _FORMAT, _VERSION)
    try:
        entries = content["networks"]
        solution = Solution(
            [read_network(folder, entry) for entry in entries],
            [entry["time"] for entry in entries],
            horizon=positive("horizon", content["horizon"]),
            grading=integer("grading", content["grading"], 1, 2),
            region=restore(content["region"]),
            domain=content["domain"] and restore(content["domain"]),
            training_sets=[restore(entry["training_set"]) for entry in entries],  # type: ignore[misc]
            report=content["report"],
        )
        _check_consistency(solution)
    except StorageError:
        raise
    except (KeyError, IndexError, TypeError, ValueError) as error:
        raise StorageError(f"{folder / _MANIFEST} is damaged: {type(error).__name__}: {error}") from error
    return solution


def _check_consistency(solution: Solution) -> None:
    share = np.linspace(0, 1, len(solution.times))
    if not share.size or not np.allclose(solution.times / solution.horizon, 1 - (1 - share) ** solution._grading):
        raise ValueError("its times are not the grid of its horizon.")
    if {network.dim for network in solution.networks} != {solution.region.dim}:
        raise ValueError("its networks and its region differ in dimension.")
    repr(solution)  # reads the report's entries

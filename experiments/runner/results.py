"""All that a study has measured with one recipe: the content of `results.json`."""

from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np

from experiments.runner.jobs import Job, plain
from experiments.runner.store import read_json, write_json
from experiments.runner.study import Data, find

_FORMAT = "pide_keras results"


@dataclass(frozen=True)
class Results:
    study: str
    recipe: str
    seed: int
    parameters: Data
    settings: Data
    runs: list[Data]  # each with its rule, time_steps, seed, errors, seconds, versions and hardware
    reference: Data

    @property
    def model(self) -> Any:
        return find(self.study).parameters(**self.parameters)

    @property
    def as_published(self) -> bool:
        return Job(self.study, self.recipe, self.parameters, self.settings).as_published

    @property
    def variants(self) -> list[tuple[str | None, int | None]]:
        """The rules and numbers of time steps that ran, the midpoint rule first."""
        found = {(run["rule"], run["time_steps"]) for run in self.runs}
        return sorted(found, key=lambda variant: (variant[0] != "midpoint", variant[1]))

    def select(self, rule: str | None, time_steps: int | None) -> list[Data]:
        return [run for run in self.runs if (run["rule"], run["time_steps"]) == (rule, time_steps)]

    @property
    def main_runs(self) -> list[Data]:
        return self.select(*self.variants[0])

    def describe(self, runs: list[Data]) -> str:
        """For a figure of the first of `runs`."""
        rule = f", {runs[0]['rule']} rule, N={runs[0]['time_steps']}" if runs[0]["rule"] else ""
        return f"{self.recipe_name}{rule}; {count_runs(1)} (seed {runs[0]['seed']})"

    @property
    def recipe_name(self) -> str:
        changes = ", ".join(f"{name}={value}" for name, value in self.settings.items())
        return f"{self.recipe} recipe" + (f" with {changes}" if changes else "")

    def save(self, folder: Path) -> None:
        write_json(folder / "results.json", _FORMAT, asdict(self))


def load_results(folder: Path) -> Results | None:
    path = folder / "results.json"
    if not path.exists():
        return None
    content = read_json(path, _FORMAT)
    try:
        results = Results(**plain(content))
        find(results.study).comparison(results)  # reads the parameters, the runs and the reference
    except (TypeError, ValueError, LookupError, AttributeError) as error:
        raise ValueError(f"{path} is damaged ({error!r}); delete it to compute it again.") from None
    return results


def count_runs(count: int) -> str:
    return f"{count} run{'s' * (count != 1)}"


def errors_of(runs: list[Data], name: str) -> np.ndarray:
    return np.array([run["errors"][name] for run in runs])


def spread(values: Any, style: str = ".2e") -> str:
    """The mean, with the range if there are several."""
    values = np.asarray(values)
    mean = format(values.mean(), style)
    return mean if values.size == 1 else f"{mean} ({values.min():{style}} to {values.max():{style}})"


def timed_alone(runs: list[Data]) -> bool:
    return all(run.get("whole_machine", True) for run in runs)


def training_time(runs: list[Data], style: str) -> str:
    seconds = spread([run["seconds"] for run in runs], style)
    return seconds if timed_alone(runs) else f"{seconds}, on part of a machine"


def relative_error(values: Any, truth: Any) -> float:
    """The paper's relative L1 error. Points where the truth is zero have none, and are left out."""
    values, truth = np.asarray(values), np.asarray(truth)
    defined = truth != 0
    if not defined.any():
        raise ValueError("The reference is zero at every point, so there is no relative error; change the model.")
    return float(np.mean(np.abs(values[defined] / truth[defined] - 1)))


def absolute_error(values: Any, truth: Any) -> float:
    return float(np.mean(np.abs(np.asarray(values) - truth)))

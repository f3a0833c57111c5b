"""All that a study has measured with one recipe."""

from dataclasses import dataclass
from typing import Any, NotRequired, TypedDict

import numpy as np

from experiments.studies.data import Data, has_defaults


class Run(TypedDict):
    """One solve, as it is stored."""

    seed: int
    rule: str | None
    time_steps: int | None
    seconds: float
    escaped: float
    guarded: float
    warning: str | None
    observed: Data  # what the study's `observe` and `examine` gave
    errors: dict[str, float]
    versions: dict[str, str]
    hardware: Data
    whole_machine: NotRequired[bool]
    audit: NotRequired[Data]
    recipe: NotRequired[Data]  # all its settings
    revision: NotRequired[int]  # see `Study.revisions`


@dataclass(frozen=True)
class Results:
    study: str
    recipe: str
    seed: int
    model: Any  # the study's `Parameters`
    settings: Data  # the arguments of the recipe that differ from its defaults
    runs: list[Run]
    reference: Data

    @property
    def as_published(self) -> bool:
        return not self.settings and has_defaults(self.model)

    @property
    def variants(self) -> list[tuple[str | None, int | None]]:
        """The rules and numbers of time steps that ran, the midpoint rule first."""
        found = {(run["rule"], run["time_steps"]) for run in self.runs}
        return sorted(found, key=lambda variant: (variant[0] != "midpoint", variant[1]))

    def select(self, rule: str | None, time_steps: int | None) -> list[Run]:
        return [run for run in self.runs if (run["rule"], run["time_steps"]) == (rule, time_steps)]

    @property
    def main_runs(self) -> list[Run]:
        return self.select(*self.variants[0])

    @property
    def warnings(self) -> list[str]:
        """Each different one once. Where several rules or time grids ran, it names its own."""
        found = set()
        for run in self.runs:
            variant = f" ({_variant_name(run)})" if len(self.variants) > 1 else ""
            if run["warning"]:
                found.add(f"Warning{variant}: {run['warning']}")
        return sorted(found)

    def describe(self, runs: list[Run]) -> str:
        """For the title of a figure of these runs."""
        rule = f", {_variant_name(runs[0])}" if runs[0]["rule"] else ""
        shown = f"mean and range of {len(runs)} runs" if len(runs) > 1 else f"1 run (seed {runs[0]['seed']})"
        return f"{self.recipe_name}{rule}; {shown}"

    @property
    def recipe_name(self) -> str:
        changes = ", ".join(f"{name}={value}" for name, value in self.settings.items())
        return recipe_title(self.recipe) + (f" with {changes}" if changes else "")


def recipe_title(recipe: str) -> str:
    return "paper recipe as printed" if recipe == "as-printed" else f"{recipe} recipe"


def _variant_name(run: Run) -> str:
    return f"{run['rule']} rule, N={run['time_steps']}"


def count_runs(count: int) -> str:
    return f"{count} run{'s' * (count != 1)}"


def errors_of(runs: list[Run], name: str) -> np.ndarray:
    return np.array([run["errors"][name] for run in runs])


def spread(values: Any, style: str = ".2e") -> str:
    """The mean, with the range if there are several."""
    values = np.asarray(values)
    mean = format(values.mean(), style)
    return mean if values.size == 1 else f"{mean} ({values.min():{style}} to {values.max():{style}})"


def timed_alone(runs: list[Run]) -> bool:
    return all(run.get("whole_machine", True) for run in runs)


def training_time(runs: list[Run], style: str) -> str:
    """Runs that had a whole machine measure speed, so the others count only where there is none."""
    alone = [run for run in runs if timed_alone([run])]
    seconds = spread([run["seconds"] for run in alone or runs], style)
    if not alone:
        return f"{seconds}, on part of a machine"
    return seconds if len(alone) == len(runs) else f"{seconds}, in the {count_runs(len(alone))} on a whole machine"


def relative_error(values: Any, truth: Any) -> float:
    """The paper's relative L1 error. Points where the truth is zero have none, and are left out."""
    values, truth = np.asarray(values), np.asarray(truth)
    defined = truth != 0
    if not defined.any():
        raise ValueError("The reference is zero at every point, so there is no relative error; change the model.")
    return float(np.mean(np.abs(values[defined] / truth[defined] - 1)))


def absolute_error(values: Any, truth: Any) -> float:
    return float(np.mean(np.abs(np.asarray(values) - truth)))

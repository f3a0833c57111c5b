"""What the two linear studies share: sections, the two measures of error, and the race with Monte Carlo."""

import time
from typing import Any, NamedTuple

import numpy as np

from experiments.studies.data import Data
from experiments.studies.figures import Curve, Figure, by_columns, over_runs, section_panels
from experiments.studies.results import Results, errors_of, relative_error, spread, training_time
from experiments.studies.study import Row

#: A section has so many points, and a Monte Carlo dot at every tenth.
_LINE, _DOT_SPACING = 81, 10
#: The compilation's time varies by as much as one point takes, so that several are needed.
_TIMED_POINTS = 6
REFERENCE_KEYS = ("truth", "truth_sections", "monte_carlo", "monte_carlo_sections", "monte_carlo_seconds_a_point")


class Section(NamedTuple):
    """The points between two corners that differ in one coordinate."""

    title: str
    xlabel: str
    first: tuple[float, ...]
    last: tuple[float, ...]

    @property
    def points(self) -> np.ndarray:
        return np.linspace(self.first, self.last, _LINE)

    @property
    def positions(self) -> np.ndarray:
        return self.points[:, np.argmax(np.not_equal(self.first, self.last))]


class Published(NamedTuple):
    error: float
    training_seconds: float
    seconds_a_point: float
    paths: int
    break_even: str

    @property
    def claims(self) -> tuple[tuple[str, str], ...]:
        return (
            ("relative error", f"{self.error}"),
            ("training time, s", f"{self.training_seconds:g}"),
            ("Monte Carlo time a point, s", f"{self.seconds_a_point:g}"),
            ("break-even number of points", self.break_even),
        )


def observe(solution: Any, points: np.ndarray, sections: list[Section]) -> Data:
    return {"values": solution(points), "sections": [solution(section.points) for section in sections]}


def reference(problem: Any, truth: Any, points: np.ndarray, sections: list[Section], paths: int, scheme: Data) -> Data:
    """`truth` maps points to true values. Monte Carlo shares paths between points, except where it is timed."""
    import pide_keras as pk

    lines = [section.points for section in sections]
    values = truth(np.concatenate([points, *lines]))
    everywhere = np.concatenate([points, *(line[::_DOT_SPACING] for line in lines)])
    estimate = pk.monte_carlo(problem, everywhere, paths=paths, seed=1, share_paths=True, **scheme)
    seconds = []
    for count in (1, 1 + _TIMED_POINTS):  # the difference leaves out the compilation, which a user pays only once
        began = time.perf_counter()
        pk.monte_carlo(problem, points[:count], paths=paths, seed=2, **scheme)
        seconds.append(time.perf_counter() - began)
    size = len(points)
    return {
        "truth": values[:size],
        "truth_sections": values[size:].reshape(len(sections), -1),
        "monte_carlo": estimate.value[:size],
        "monte_carlo_sections": [part[size:].reshape(len(sections), -1) for part in estimate],
        "monte_carlo_seconds_a_point": max(seconds[1] - seconds[0], seconds[1] / 10) / _TIMED_POINTS,
        "monte_carlo_paths": paths,
        **scheme,
    }


def errors(_: Any, observed: Data, reference: Data) -> dict[str, float]:
    return {
        "relative_to_truth": relative_error(observed["values"], reference["truth"]),
        "relative_to_monte_carlo": relative_error(observed["values"], reference["monte_carlo"]),
    }


def figure(results: Results, number: int, subject: str, ylabel: str, sections: list[Section]) -> Figure:
    reference, columns = results.reference, []
    for index, section in enumerate(sections):
        x = section.positions
        value, error = (np.array(part[index]) for part in reference["monte_carlo_sections"])
        network = over_runs("network", x, [run["observed"]["sections"][index] for run in results.runs])
        truth = Curve("true value", x, reference["truth_sections"][index], "truth")
        label = f"Monte Carlo, {reference['scheme']} scheme, ±2 standard errors"
        dots = Curve(label, x[::_DOT_SPACING], value, "dots", value - 2 * error, value + 2 * error)
        columns.append(section_panels(section.title, section.xlabel, ylabel, network, truth, dots))
    return by_columns(f"figure{number}", f"Figure {number}: {subject}\n{results.describe(results.runs)}", columns)


def comparison(results: Results, published: Published) -> list[Row]:
    runs, reference = results.runs, results.reference
    by_paper, by_truth = errors_of(runs, "relative_to_monte_carlo"), errors_of(runs, "relative_to_truth")
    training, a_point = np.array([run["seconds"] for run in runs]), reference["monte_carlo_seconds_a_point"]
    error, time_to_train, time_a_point, break_even = published.claims
    own_error = relative_error(reference["monte_carlo"], reference["truth"])
    timed = ", with Monte Carlo timed in another run" if reference.get("borrowed") else ""
    return [
        Row(*error, spread(by_paper, ".5f"), spread(by_truth, ".5f"), bool(by_paper.mean() <= published.error)),
        Row("relative error of that Monte Carlo itself", "", "-", f"{own_error:.5f}"),
        Row(*time_to_train, training_time(runs, ".1f")),
        Row(*time_a_point, f"{a_point:.2f}{timed}"),
        Row(*break_even, spread(training / a_point, ".0f") + timed),
    ]

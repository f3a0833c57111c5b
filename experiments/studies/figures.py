"""Figures as data, drawn to PNG and PDF, with their numbers as CSV."""

import csv
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

#: From the palette of Okabe and Ito, which is safe for colour-blind readers. Lightness, dashes and markers differ as
#: well, so that the curves can be told apart when printed in grey.
BLUE, ORANGE, GREEN, VERMILION = "#0072B2", "#E69F00", "#009E73", "#D55E00"
STYLES: dict[str, dict[str, Any]] = {
    "network": {"color": BLUE, "linewidth": 2.4},
    "truth": {"color": "black", "linewidth": 0.8, "zorder": 2.5},
    "dots": {"color": VERMILION, "linestyle": "none", "marker": "o", "markersize": 4.5, "zorder": 3},
    "dashed": {"color": ORANGE, "linestyle": "--", "linewidth": 2.4},
    "dotted": {"color": "black", "linestyle": ":", "linewidth": 0.9, "zorder": 2.5},
    **{
        f"{kind}{index}": {"color": colour, "marker": marker, "markersize": 5} | look
        for index, (colour, marker) in enumerate([(BLUE, "o"), (ORANGE, "s"), (GREEN, "^")])
        for kind, look in {
            "runs": {},
            "exact": {"linestyle": ":", "markerfacecolor": "white", "markersize": 3.5},
        }.items()
    },
}


class Curve(NamedTuple):
    label: str
    x: Any
    y: Any
    style: str
    low: Any = None  # with `high`: a band around a line, or error bars on dots
    high: Any = None


class Panel(NamedTuple):
    title: str
    xlabel: str
    ylabel: str
    curves: list[Curve]
    logarithmic: str = ""  # the axes, as in "xy"


class Figure(NamedTuple):
    name: str
    title: str
    rows: list[list[Panel]]
    legend_columns: int = 4

    def write(self, folder: Path) -> None:
        write_figure(self, folder)


def over_runs(label: str, x: Any, values: Any, style: str = "network") -> Curve:
    """The mean of the rows of `values`, in a band from the lowest to the highest if there are several."""
    values = np.asarray(values)
    band = (values.min(axis=0), values.max(axis=0)) if len(values) > 1 else ()
    return Curve(label, x, values.mean(axis=0), style, *band)


def _minus(curve: Curve, level: Any) -> Curve:
    heights = {name: getattr(curve, name) for name in ("y", "low", "high")}
    return curve._replace(**{name: np.subtract(y, level) for name, y in heights.items() if y is not None})


def section_panels(title: str, xlabel: str, ylabel: str, network: Curve, truth: Curve, *others: Curve) -> list[Panel]:
    """A section, and under it the network's difference from `truth`, which the eye cannot see above."""
    differences = [_minus(network, truth.y)]
    for dots in (curve for curve in others if curve.style == "dots"):
        differences.append(_minus(dots, np.interp(dots.x, truth.x, truth.y)))
    differences.append(truth._replace(y=np.zeros(len(truth.x))))
    return [
        Panel(title, xlabel, ylabel, [network, truth, *others]),
        Panel("", xlabel, f"minus {truth.label}", differences),
    ]


def by_columns(name: str, title: str, columns: list[list[Panel]]) -> Figure:
    return Figure(name, title, [list(row) for row in zip(*columns, strict=True)])


def write_figure(figure: Figure, folder: Path) -> None:
    from matplotlib.figure import Figure as Canvas

    rows, columns = len(figure.rows), len(figure.rows[0])
    heights = [3.6 if rows == 1 else 3.0] + [1.7] * (rows - 1)
    canvas = Canvas(figsize=(max(4.2 * columns, 7.6), sum(heights) + 1.1), layout="constrained")
    grid = canvas.subplots(rows, columns, squeeze=False, height_ratios=heights)
    legend = {}
    for axes, panel in zip(grid.flat, (panel for row in figure.rows for panel in row), strict=True):
        for curve in panel.curves:
            legend[curve.label] = _draw(axes, curve)
        scales = {f"{axis}scale": "log" for axis in panel.logarithmic}
        axes.set(xlabel=panel.xlabel, ylabel=panel.ylabel, **scales)
        if "x" in panel.logarithmic:  # about a decade at least, so that a major tick shows
            low, high = axes.get_xlim()
            axes.set_xlim(low / 3, high * 3)
            axes.tick_params(axis="x", which="minor", labelbottom=False)
        axes.set_title(panel.title, fontsize=10)
        axes.set_axisbelow(True)
        axes.grid(color="0.92")
    canvas.suptitle(figure.title, fontsize=10.5, wrap=True)
    canvas.legend(
        legend.values(), legend, loc="outside lower center", ncols=figure.legend_columns, frameon=False, fontsize=9
    )
    save_canvas(canvas, folder / figure.name)
    _write_numbers(figure, folder / f"{figure.name}.csv")


def save_canvas(canvas: Any, stem: Path) -> None:
    canvas.savefig(stem.with_suffix(".png"), dpi=130)
    canvas.savefig(stem.with_suffix(".pdf"), metadata={"CreationDate": None})


def _draw(axes: Any, curve: Curve) -> Any:
    style = STYLES[curve.style]
    if curve.low is not None and curve.style == "dots":
        axes.vlines(curve.x, curve.low, curve.high, color=style["color"], linewidth=0.8)
    elif curve.low is not None:
        axes.fill_between(curve.x, curve.low, curve.high, color=style["color"], alpha=0.25, linewidth=0)
    return axes.plot(curve.x, curve.y, **style)[0]


def _write_numbers(figure: Figure, path: Path) -> None:
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(["panel", "curve", "x", "y", "low", "high"])
        for panel in figure.rows[0]:  # lower rows hold differences of these
            for curve in panel.curves:
                columns = [column for column in curve[1:3] + curve[4:] if column is not None]
                for numbers in zip(*columns, strict=True):
                    cells = [f"{number:.8g}" for number in numbers]
                    writer.writerow([panel.title, curve.label, *cells, *[""] * (4 - len(cells))])

"""A function of two coordinates as a heat map, beside its error."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from experiments.studies.figures import save_canvas

LEVELS, DECADES = 12, 4


class HeatMap(NamedTuple):
    """Values at scattered points. The colour maps rise evenly in lightness, so they also print in grey."""

    name: str
    title: str
    labels: tuple[str, str, str]  # of the two coordinates, and of the values
    points: np.ndarray
    values: np.ndarray
    truth: np.ndarray

    def write(self, folder: Path) -> None:
        from matplotlib.figure import Figure as Canvas
        from matplotlib.ticker import MaxNLocator

        canvas = Canvas(figsize=(9.6, 4.2), layout="constrained")
        for_values, for_errors = canvas.subplots(1, 2)
        errors = np.abs(self.values - self.truth)
        top = np.ceil(np.log10(max(errors.max(), 1e-12)))
        error_levels = np.logspace(top - DECADES, top, 2 * DECADES + 1)
        levels = MaxNLocator(LEVELS).tick_values(self.truth.min(), self.truth.max())
        self._fill(for_values, self.values, self.labels[2], levels=levels, cmap="viridis", extend="both")
        by_decades = {"levels": error_levels, "norm": "log", "cmap": "magma_r", "extend": "min"}
        self._fill(for_errors, np.maximum(errors, error_levels[0] / 2), "absolute error", **by_decades)
        canvas.suptitle(self.title, fontsize=10.5, wrap=True)
        save_canvas(canvas, folder / self.name)
        table = np.column_stack([self.points, self.values, self.truth])
        np.savetxt(folder / f"{self.name}.csv", table, "%.8g", ",", header="x,y,network,true value", comments="")

    def _fill(self, axes: Any, values: np.ndarray, label: str, **look: Any) -> None:
        filled = axes.tricontourf(self._triangles(), values, **look)
        axes.figure.colorbar(filled, label=label)
        axes.set(xlabel=self.labels[0], ylabel=self.labels[1])

    def _triangles(self) -> Any:
        """Joined in units of each coordinate's range, so that no triangle is long and thin in the picture."""
        from matplotlib.tri import Triangulation

        scaled = self.points / np.ptp(self.points, axis=0)
        return Triangulation(self.points[:, 0], self.points[:, 1], Triangulation(*scaled.T).triangles)

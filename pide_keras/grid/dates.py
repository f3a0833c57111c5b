"""The events of one run on one grid, with the choices that were made."""

import numpy as np

from pide_keras.basics.errors import DivergenceError
from pide_keras.grid.events import After, Choices, Occasion
from pide_keras.grid.interpolation import Nodes
from pide_keras.grid.states import whole_numbers
from pide_keras.grid.stepper import Stepper
from pide_keras.grid.terms import WORK_OF_A_CALL, WORK_OF_A_LANDING


class Dates:
    def __init__(self, stepper: Stepper, tolerance: float) -> None:
        """The searches for all choices together may leave an error of `tolerance` times the size of u."""
        self._stepper, self._mesh, self._model = stepper, stepper.mesh, stepper.model
        self._occasions = {date: each for each in stepper.mesh.layout.lines.occasions for date in each.dates}
        self._tolerance = tolerance / (len(self._occasions) or 1)
        self._chosen: dict[Occasion, dict[float, np.ndarray]] = {}
        #: The whole-number states that events have led to, and that the grid lacks.
        self.missed = np.zeros((0, len(self._model.whole)))
        self.unconverged = 0.0

    def has(self, time: float) -> bool:
        return time in self._occasions

    def before(self, date: float, u: np.ndarray) -> np.ndarray:
        """From u at the unknowns just after the date."""
        field, whole = self._mesh.field(Nodes(np.zeros(1)), [u]), self._model.whole

        def after(x: np.ndarray) -> np.ndarray:
            x[:, whole] = whole_numbers(x[:, whole])
            is_missed = field.space.states.index(x[:, whole]) < 0
            if is_missed.any():
                self.missed = np.unique(np.vstack([self.missed, x[is_missed][:, whole]]), axis=0)
            self._stepper.equation.work += WORK_OF_A_CALL + WORK_OF_A_LANDING * len(x)
            return field.at(0.0, x) * ~is_missed

        values = self._on_unknowns(date, after)
        if not np.isfinite(values).all():
            where = self._mesh.x[~np.isfinite(values)][0]
            raise DivergenceError(f"An event at t={date:g} gives NaN or an infinity at x={where}.")
        return values

    def _on_unknowns(self, date: float, after: After) -> np.ndarray:
        occasion, enough = self._occasions[date], self._tolerance * self._stepper.systems.size
        values, actions = occasion.before(date, after, self._mesh.x, self._mesh.sides(), enough)
        if actions is not None:
            self._chosen.setdefault(occasion, {})[date] = actions
        return values

    def at_horizon(self, x: np.ndarray) -> np.ndarray:
        """The terminal value at any points, with the events that come before it."""
        horizon = self._model.problem.horizon

        def terminal(x: np.ndarray) -> np.ndarray:
            return np.broadcast_to(self._model.terminal(x=x), len(x))

        if not self.has(horizon):
            return terminal(x)
        occasion = self._occasions[horizon]
        self._stepper.measure(self._on_unknowns(horizon, terminal))
        enough = self._tolerance * self._stepper.systems.size
        return occasion.before(horizon, terminal, x, np.zeros((0, len(x)), int), enough)[0]

    def choices(self) -> tuple[Choices, ...]:
        found = []
        for occasion, chosen in self._chosen.items():
            assert occasion.allowed is not None
            actions = self._mesh.field(Nodes(np.array(occasion.dates)), [chosen[date] for date in occasion.dates])
            found.append(Choices(actions, occasion.allowed))
        return tuple(found)

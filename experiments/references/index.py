"""Contracts on the geometric mean of many prices. Its logarithm is one Lévy process, so a line is enough."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import fft, special

#: The line reaches this far to both sides of its centre, in the logarithm of the index.
_REACH, _NODES = 4.0, 2**14

#: From the nodes and the value of going on there to the value just before a date.
AtDate = Callable[[np.ndarray, np.ndarray], np.ndarray]


class Index(NamedTuple):
    """The motion of its logarithm, with normal jumps."""

    rate: float
    drift: float
    volatility: float
    intensity: float = 0.0
    mean_jump: float = 0.0
    jump_deviation: float = 0.0

    def transform(self, frequencies: np.ndarray, duration: float) -> np.ndarray:
        """The discounted characteristic function of a move."""
        jump = np.exp(1j * frequencies * self.mean_jump - (frequencies * self.jump_deviation) ** 2 / 2)
        diffusion = 1j * frequencies * self.drift - (frequencies * self.volatility) ** 2 / 2
        return np.exp(duration * (diffusion + self.intensity * (jump - 1) - self.rate))


def on_dates(
    index: Index, y: np.ndarray, horizon: float, dates: int, at_date: AtDate, *, centre: float, layers: int = 1
) -> np.ndarray:
    """[layers, points]: the value at t=0 of a bounded contract with so many even dates, by Fourier convolution.

    The `centre` lies halfway between two nodes, so a value may jump there.
    """
    spacing = 2 * _REACH / _NODES
    nodes = centre + spacing * (np.arange(_NODES) - _NODES / 2 + 0.5)
    step, values = (
        index.transform(2 * np.pi * fft.rfftfreq(_NODES, spacing), horizon / dates),
        np.zeros((layers, _NODES)),
    )
    for _ in range(dates):
        values = fft.irfft(step * fft.rfft(at_date(nodes, values)))
    return np.array([np.interp(y, nodes, layer) for layer in values])


def put_payoff(y: np.ndarray, strike: float) -> np.ndarray:
    return np.maximum(strike - np.exp(y), 0)


def bermudan_put(index: Index, y: np.ndarray, strike: float, horizon: float, dates: int) -> np.ndarray:
    """The value of waiting for the first date."""

    def at_date(nodes: np.ndarray, waiting: np.ndarray) -> np.ndarray:
        return np.maximum(waiting, put_payoff(nodes, strike))

    return on_dates(index, y, horizon, dates, at_date, centre=np.log(strike))[0]


def american_put(index: Index, y: np.ndarray, strike: float, horizon: float) -> np.ndarray:
    coarse, fine = (np.maximum(bermudan_put(index, y, strike, horizon, n), put_payoff(y, strike)) for n in (1024, 2048))
    return np.maximum(2 * fine - coarse, put_payoff(y, strike))


def swing_put(index: Index, y: np.ndarray, strike: float, horizon: float, dates: int, rights: int) -> np.ndarray:
    """[rights + 1, points], by the rights that are left. One may be used at each date."""

    def at_date(nodes: np.ndarray, waiting: np.ndarray) -> np.ndarray:
        return np.vstack([waiting[:1], np.maximum(waiting[1:], waiting[:-1] + put_payoff(nodes, strike))])

    return on_dates(index, y, horizon, dates, at_date, centre=np.log(strike), layers=rights + 1)


def knock_out_put(index: Index, y: np.ndarray, strike: float, barrier: float, horizon: float, dates: int) -> np.ndarray:
    """It ends if the index is below the barrier at a date."""

    def at_date(nodes: np.ndarray, waiting: np.ndarray) -> np.ndarray:
        is_last = not waiting.any()
        return (nodes > np.log(barrier)) * (waiting + is_last * put_payoff(nodes, strike))

    return on_dates(index, y, horizon, dates, at_date, centre=np.log(barrier))[0]


def call(index: Index, y: np.ndarray, strike: float, horizon: float) -> np.ndarray:
    """Without jumps."""
    mean, spread = y + index.drift * horizon, index.volatility * horizon**0.5
    score = (mean - np.log(strike)) / spread
    undiscounted = np.exp(mean + spread**2 / 2) * special.ndtr(score + spread) - strike * special.ndtr(score)
    return np.asarray(np.exp(-index.rate * horizon) * undiscounted)


def down_and_out_call(index: Index, y: np.ndarray, strike: float, barrier: float, horizon: float) -> np.ndarray:
    """Without jumps, for a barrier below the strike that is watched at all times. By reflection."""
    distance = y - np.log(barrier)
    mirrored = np.exp(-2 * index.drift * distance / index.volatility**2) * call(
        index, y - 2 * distance, strike, horizon
    )
    return np.asarray(call(index, y, strike, horizon) - mirrored)

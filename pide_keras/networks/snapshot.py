"""A `SmoothNetwork` with its present weights, in NumPy. On a thousand points that is ten times as fast."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from pide_keras.networks.pooling import summaries_of_array

Scaling = tuple[np.ndarray, np.ndarray]  # a centre and a scale, as columns


@dataclass(frozen=True)
class Inputs:
    """Follows `SmoothNetwork.features` line by line."""

    scaling: Scaling
    pool_scaling: Scaling | None
    coordinates: str
    sees_squares: bool
    faces: np.ndarray
    least_distance: float
    levels: np.ndarray
    trend: bool

    def __call__(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For the rows of `points`: the inputs of the hidden layers and of the trend, each [features, batch]."""
        centre, scale = self.scaling
        x = np.ascontiguousarray(points.T, centre.dtype)
        inputs, trend = [], []
        if self.coordinates != "none":
            z = (x - centre) / scale
            trend.append(np.vstack([z, (z**2 - 1) / 2]))
        if self.coordinates == "all":
            inputs.append(trend[0] / len(x) ** 0.5 if self.sees_squares else z)
        if len(self.faces):
            inputs.append(np.log(np.maximum(self.faces[:, :-1] @ x + self.faces[:, -1:], self.least_distance)) / 2)
        if len(self.levels):
            inputs.append(np.abs(x[self.levels[:, 0].astype(int)] - self.levels[:, 1:]) < 0.5)
        if self.pool_scaling is not None:
            summaries = summaries_of_array((x - centre.mean()) / scale.mean())
            pooled = (summaries - self.pool_scaling[0]) / self.pool_scaling[1]
            inputs.append(pooled / 2)
            trend.append(pooled if self.coordinates == "none" else pooled[2:])
        return np.vstack(inputs), np.vstack(trend)[: None if self.trend else 0]


@dataclass(frozen=True)
class Snapshot:
    inputs: Inputs
    layers: list[tuple[np.ndarray, np.ndarray]]  # each kernel and its bias; the last is the readout

    def __call__(self, points: np.ndarray) -> np.ndarray:
        """The first output at the rows of `points`, in float64."""
        with np.errstate(all="ignore"):  # the caller notices what is not finite
            hidden, trend = self.inputs(points)
            for kernel, bias in self.layers[:-1]:
                mixed = kernel.T @ hidden + bias[:, None]
                hidden = mixed * special.expit(mixed)
            kernel, bias = self.layers[-1]
            return np.asarray(kernel[:, 0] @ np.vstack([hidden, trend]) + bias[0], np.float64)

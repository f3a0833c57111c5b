"""The ruin probability from exact paths of each line's largest deficit.

Jump times are exact and the deficit between them is the maximum of a Brownian bridge, so one set of paths
serves every starting capital. The earthquake line is independent of the other two, and survival factorises.
"""

from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np

_BLOCK = 50_000


def probability(model: Any, x: np.ndarray, paths: int) -> tuple[np.ndarray, np.ndarray]:
    """Values and standard errors at the rows of x."""
    rates = model.intensity
    # Each clock: its rate, and for each line that it hits, the index of the claim's law.
    quake = _survival(model, [0], [(rates[0], {0: 0})], x, paths)
    weather = _survival(model, [1, 2], [(rates[1], {1: 1}), (rates[2], {2: 2}), (rates[3], {1: 3, 2: 4})], x, paths)
    variance = quake * weather * (weather * (1 - quake) + quake * (1 - weather)) / paths
    return 1 - quake * weather, np.sqrt(variance)


def _survival(model: Any, lines: list[int], clocks: list, x: np.ndarray, paths: int) -> np.ndarray:
    levels, ranks = zip(*(np.unique(x[:, line], return_inverse=True) for line in lines), strict=True)
    cells = tuple(len(level) + 1 for level in levels)
    blocks = -(-paths // _BLOCK)

    def histogram(half: int) -> np.ndarray:
        counts = np.zeros(np.prod(cells), np.int64)
        for block in range(half, blocks, 2):
            deficits = _largest_deficits(model, lines, clocks, np.random.default_rng([lines[0], block]))
            index = [np.searchsorted(level, row, side="right") for level, row in zip(levels, deficits, strict=True)]
            np.add.at(counts, np.ravel_multi_index(index, cells), 1)
        return counts.reshape(cells)

    with ThreadPoolExecutor(2) as pool:
        below = sum(pool.map(histogram, (0, 1)))
    for axis in range(len(lines)):
        below = np.cumsum(below, axis)
    return np.asarray(below)[ranks] / (blocks * _BLOCK)


def _largest_deficits(model: Any, lines: list[int], clocks: list, rng: np.random.Generator) -> np.ndarray:
    """[lines, paths]. Paths are sorted by their number of jumps, so those still running are a prefix."""
    single = np.float32
    premium, volatility = (np.array(values, single)[lines, None] for values in (model.premium, model.volatility))
    thresholds = np.cumsum([rate for rate, _ in clocks])
    jumps = -np.sort(-rng.poisson(thresholds[-1] * model.horizon, _BLOCK))
    deficit, largest = np.zeros((2, len(lines), _BLOCK), single)
    left = np.full(_BLOCK, model.horizon, single)
    for done in range(jumps[0] + 1):
        running, jumping = np.searchsorted(-jumps, [-done, -done - 1], side="right")
        step = left[:running].copy()
        # The next jump time is the least of the uniform times that remain.
        step[:jumping] *= -np.expm1(
            -rng.standard_exponential(jumping, single) / (jumps[:jumping] - done).astype(single)
        )
        left[:running] -= step
        shape, variance = (len(lines), running), volatility**2 * step
        change = np.sqrt(variance) * rng.standard_normal(shape, single) - premium * step
        peak = (change + np.sqrt(change**2 + 2 * variance * rng.standard_exponential(shape, single))) / 2
        np.maximum(largest[:, :running], deficit[:, :running] + peak, out=largest[:, :running])
        deficit[:, :running] += change
        ring = rng.random(jumping) * thresholds[-1]
        for upper, (rate, hits) in zip(thresholds, clocks, strict=True):
            struck = np.flatnonzero((upper - rate <= ring) & (ring < upper))
            for line, law in hits.items():
                claims = rng.standard_gamma(model.claim_shape[law], struck.size, single) / model.claim_rate[law]
                deficit[lines.index(line)][struck] += claims
    return largest

"""What a trading strategy really earns under the capital constraint."""

from collections.abc import Callable
from typing import Any

import numpy as np

from experiments.references import portfolio

Strategy = Callable[[float, np.ndarray], np.ndarray]


def penalty(model: Any, t: Any, equity: Any) -> Any:
    return model.penalty * (model.horizon - t) * (model.largest_equity - equity) / model.largest_equity


def simulate(model: Any, strategy: Strategy, starts: np.ndarray, paths: int, steps: int = 200) -> dict[str, np.ndarray]:
    """For each row of `starts`: the realised value, the probability of liquidation, and their standard errors.

    The unconstrained value is linear in e, so the realised value is that value at the start, less the
    penalty, less κ ∫ (θ - θ₀)² dt. This leaves out the equity's own noise. All strategies meet the same paths.
    """
    rng = np.random.default_rng(0)
    step, kappa = model.horizon / steps, model.transaction_cost
    q, e = np.repeat(starts, paths, axis=0).T.copy()
    alive, loss = np.ones(len(q), bool), np.zeros(len(q))
    for n in range(steps):
        t = (n + 0.5) * step
        theta = np.zeros(len(q))
        theta[alive] = strategy(t, np.stack([q, e], axis=1)[alive])
        loss += alive * step * kappa * (theta - portfolio.rate(model, t, q)) ** 2
        before, held = e - model.solvency * np.abs(q), q + theta * step / 2
        spread = model.volatility * held * np.sqrt(step)
        q = q + theta * step
        e = e + (model.premium * held - kappa * theta**2) * step + spread * rng.standard_normal(len(q))
        after = e - model.solvency * np.abs(q)
        touched = 2 * before * after <= spread**2 * rng.standard_exponential(len(q))  # the Brownian bridge
        claims = rng.gamma(model.claim_shape * rng.poisson(model.intensity * step, len(q)), 1 / model.claim_rate)
        e = e - held * claims
        liquidated = alive & (touched | (e <= model.solvency * np.abs(q)))
        loss += liquidated * penalty(model, t, e)
        alive &= ~liquidated
    cost, lost = loss.reshape(len(starts), paths), ~alive.reshape(len(starts), paths)
    return {
        "value": portfolio.value(model, 0.0, starts) - cost.mean(axis=1),
        "value_error": cost.std(axis=1) / np.sqrt(paths),
        "liquidation": lost.mean(axis=1),
        "liquidation_error": lost.std(axis=1) / np.sqrt(paths),
    }

"""The guard against labels that have diverged."""

from typing import Any

import numpy as np

from pide_keras.errors import DivergenceError
from pide_keras.labels.step import Step, Tally

NOT_FINITE = "The labels are NaN or infinite"
#: The term for f has diverged if it is this many times every value, and its square times its own typical size.
_SPIKE = 100.0


class LabelWatch:
    """Collects the tallies of one step's labels, and stops at the first that cannot be right."""

    def __init__(self, step: Step, *, semilinear: bool) -> None:
        self.step, self.semilinear = step, semilinear
        self._batches, self._escaped, self._guarded = 0, 0.0, 0.0

    def add(self, labels: Any, tally: Tally | None = None, *, representative: bool = True) -> None:
        """Only batches that are `representative` of the training set count towards the shares."""
        if not np.isfinite(labels).all():
            raise self.failure(NOT_FINITE)
        self._batches += representative
        if tally is None:
            return
        escaped, guarded, largest_payoff, largest_term, typical_term = map(float, tally)
        self._escaped += representative * escaped
        self._guarded += representative * guarded
        if is_spike(largest_payoff, largest_term, typical_term):
            raise self.failure(
                f"The nonlinearity adds {largest_term:.3g} to a label, where values reach {largest_payoff:.3g},"
            )

    def failure(self, what: str) -> DivergenceError:
        return divergence(what, self.step, semilinear=self.semilinear)

    @property
    def shares(self) -> dict[str, float]:
        return {"escaped": self._escaped / self._batches, "guarded": self._guarded / self._batches}


def is_spike(largest_payoff: Any, largest_term: Any, typical_term: Any) -> Any:
    """For numbers or tensors, which are those of a `Tally`."""
    return (largest_payoff > 0) & (largest_term > _SPIKE * (largest_payoff + _SPIKE * typical_term))


def divergence(what: str, step: Step, *, semilinear: bool) -> DivergenceError:
    remedy = (
        "Check that every function is finite wherever paths go (take tf.sqrt of tf.maximum(v, 0.0)) and "
        "that no intensity explodes; for fast dynamics, raise the recipe's scheme_steps."
    )
    if semilinear:
        remedy = (
            "If the nonlinearity divides by a derivative that can vanish, bound it with Problem(guard=...). "
            f"Otherwise raise time_steps. {remedy}"
        )
    return DivergenceError(f"{what} in the time step from t={step.start:.6g} to {step.end:.6g}. {remedy}")

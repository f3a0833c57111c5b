"""The best action at each of many states. A quick search finds it, and a different one tests that on a sample."""

from typing import NamedTuple

import numpy as np
import tensorflow as tf

from pide_keras.control.evolution import MEMBERS, ROUNDING, evolve
from pide_keras.control.hamiltonian import Hamiltonian, Terms
from pide_keras.control.maximum import Maximum, maximise
from pide_keras.equation.decisions import Control

#: The test takes so many generations for each action, and at most so many. A search of all states may take more.
GENERATIONS_FOR_AN_ACTION, MOST_GENERATIONS, LONGER_SEARCH = 12, 48, 3
#: The quick search has failed if better actions lie further from its own than this share of their size, at more
#: than this share of the states.
CLEARLY_OTHER, MOST_MISSED = 0.01, 0.1


class _Test(NamedTuple):
    missed_share: float  # of the states
    missed_gain: float  # its mean


class ActionSearch:
    """For one Hamiltonian at one set of states. Actions are [m, points]."""

    def __init__(self, hamiltonian: Hamiltonian, terms: Terms, control: Control, rng: np.random.Generator) -> None:
        self._hamiltonian, self._terms, self._rng = hamiltonian, terms, rng
        self._allowed, self._sign = control.projection, 1 if control.goal == "max" else -1
        self._generations = min(GENERATIONS_FOR_AN_ACTION * control.actions.dim, MOST_GENERATIONS)

    def gain(self, actions: np.ndarray, terms: Terms | None = None) -> np.ndarray:
        """What the nearest allowed actions achieve, with the sign to maximise."""
        tensor = tf.constant(self._allowed.of_rows(actions.T).T, self._terms.x.dtype)
        return self._sign * np.asarray(self._hamiltonian.evaluate(terms or self._terms, tensor), float)

    def best(self, start: np.ndarray, usual: np.ndarray) -> tuple[Maximum, float]:
        """Also returns how much more a second search gains, on average over the states that are `usual`."""
        best = maximise(self.gain, self._allowed, start, self._rng)
        test = self._tested(best, usual)
        if test.missed_share > MOST_MISSED:
            best = self._evolved(best)
            test = self._tested(best, usual)
        return best, test.missed_gain

    def _evolved(self, best: Maximum) -> Maximum:
        def gains(members: np.ndarray) -> np.ndarray:
            return np.array([self.gain(member.T) for member in members])

        actions, values = evolve(gains, self._allowed, best.actions.T, LONGER_SEARCH * self._generations, self._rng)
        return Maximum(actions.T, values, best.stakes + np.nan_to_num(values - best.values, posinf=0))

    def _tested(self, best: Maximum, usual: np.ndarray) -> _Test:
        """One call of the Hamiltonian serves all members at the few states of the sample."""
        count = len(usual)
        sample = self._rng.choice(np.flatnonzero(usual) if usual.any() else count, -(-count // MEMBERS))
        terms, start = self._terms.at(np.tile(sample, MEMBERS)), best.actions.T[sample]

        def gains(members: np.ndarray) -> np.ndarray:
            return self.gain(np.concatenate(members).T, terms).reshape(MEMBERS, -1)

        actions, values = evolve(gains, self._allowed, start, self._generations, self._rng)
        missed = np.nan_to_num(values - best.values[sample], posinf=0, neginf=0)
        is_other = np.abs(actions - start).max(axis=1) > CLEARLY_OTHER * np.abs(actions).mean()
        is_better = missed > ROUNDING * np.abs(values)
        return _Test(float(np.mean(is_other & is_better)), float(np.mean(missed * is_better)))

"""The committed runs of the paper recipe take many hours. If one of these tests fails, they may be out of date.

They stay valid, and the values here are renewed, only if the algorithm is the same in law.
"""

import numpy as np
import pytest

import pide_keras as pk
from experiments.studies.catalogue import find

pytestmark = pytest.mark.filterwarnings("ignore::pide_keras.ConvergenceWarning")

#: Points, and what the algorithm of the committed runs gives there after a very short training.
PINNED = {
    "ruin": ([[1.0, 2.0, 3.0], [4.0, 4.0, 4.0]], [0.8160, 0.6015]),
    "portfolio": ([[-3.0, 1.0], [2.0, 5.0]], [-1.7959, 5.4005]),
}


def short_solve(name, seed=0):
    study = find(name)
    recipe = pk.Paper(steps=20, batch_size=500, learning_rate=0.02)
    grid = {"time_steps": 1} if study.semilinear else {}
    return pk.solve(study.problem(study.parameters()), recipe, seed=seed, progress=False, **grid)


@pytest.mark.parametrize("name", PINNED)
def test_a_short_solve_gives_what_it_gave_when_the_runs_were_made(name):
    x, values = PINNED[name]
    # Adam makes about 1e-3 of a difference in rounding.
    np.testing.assert_allclose(short_solve(name)(x), values, rtol=4e-3)

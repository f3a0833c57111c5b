import numpy as np
import pytest
from scipy import stats

import pide_keras as pk
from tests.problems import exit_problem, hitting_probability, problem


def test_exit_times_have_the_first_passage_law_and_paths_rest_after_them():
    made = exit_problem(pk.JumpDiffusion(1, -0.3, 1.0), discount=0.1)
    paths = pk.simulate(made, 1.0, paths=40_000, times=[0, 0.3, 0.6])
    for t in (0.2, 0.5, 1.0):
        assert np.mean(paths.exit_times <= t) == pytest.approx(
            hitting_probability(1.0, -0.3, 1.0, t), abs=4 * 0.5 / 200
        )
    assert paths.states.shape == (40_000, 3, 1)
    np.testing.assert_allclose(paths.states[paths.exit_times < 0.6, 2], 0, atol=1e-6)
    np.testing.assert_allclose(paths.discounts[:, 2], np.exp(-0.1 * np.minimum(paths.exit_times, 0.6)), rtol=1e-5)
    assert len(paths.plot_paths(count=5).lines) == 5
    assert paths.plot_exit_times().lines[0].get_ydata()[-1] == np.isfinite(paths.exit_times).mean()


def test_heavy_tails_are_drawn_as_they_are():
    made = problem(pk.JumpDiffusion(1, jumps=[pk.Jumps(0.1, stats.pareto(1.5))]), terminal=lambda x: x[:, 0])
    ends = pk.simulate(made, [0.0], paths=100_000, times=[1.0], seed=1).states[:, 0, 0]
    assert np.mean(ends > 100) == pytest.approx(1e-4, abs=4 * 10**-4.5)

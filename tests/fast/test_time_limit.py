"""The time limit and the forecast. Their clocks tick once for each look at them, so nothing here is timed."""

from itertools import count
from types import SimpleNamespace

import numpy as np
import pytest
import tensorflow as tf

import pide_keras as pk
from pide_keras.basics import deadline, forecast
from tests.grid import benchmarks


@pytest.fixture
def ticks(monkeypatch):
    clock = count(1)
    for module in (deadline, forecast):
        monkeypatch.setattr(module, "time", SimpleNamespace(monotonic=lambda: next(clock)))
    return clock


@pytest.mark.parametrize("recipe", [pk.Fast(tolerance=1e-5), pk.Grid(1e-7)], ids=["fast", "grid"])
def test_a_limit_gives_the_best_answer_so_far_with_its_error(recipe, ticks):
    spots = np.linspace(80, 120, 9)
    stock = pk.JumpDiffusion(1, lambda t, s: 0.05 * s, lambda t, s: 0.2 * tf.abs(s))  # or one step would be exact
    put = pk.Problem(stock, 1.0, lambda s: tf.nn.relu(100 - s), pk.Box(80, 120), discount=0.05)
    case = benchmarks.Case(put, spots, benchmarks.black_scholes_put(spots))
    with pytest.warns(pk.ConvergenceWarning, match="time limit of 600 s.*did not reach its tolerance"):
        solution = pk.solve(case.problem, recipe, time_limit=600, progress=False)
    assert next(ticks) < 1.25 * 600
    assert case.error(solution) < 3 * solution.report["accuracy"]["total"] < 3e-3
    with pytest.raises(TimeoutError, match="time_limit=2 is too short"):
        pk.solve(case.problem, recipe, time_limit=2, progress=False)


def test_a_limit_is_not_blamed_while_most_of_it_is_left(ticks):
    limit = deadline.Deadline(100)
    limit.start()
    assert not limit.allows(limit.used, until=0)
    assert not limit.has_bound
    while limit.left > 50:
        pass
    assert limit.has_bound


def test_bad_limits_are_refused():
    made = benchmarks.option(benchmarks.put)
    with pytest.raises(ValueError, match="time_limit"):
        pk.solve(made, time_limit=-1)
    with pytest.raises(ValueError, match='time_limit needs recipe="fast"'):
        pk.solve(made, "paper", time_limit=60)


@pytest.mark.parametrize(("networks", "sentences"), [(100, 0), (640, 1)])
def test_a_long_solve_says_so_once_and_names_a_quicker_tolerance(networks, sentences, ticks, capsys):
    """At one second for each network, 640 are sixteen times too many, which four times the tolerance mends."""
    watcher = forecast.Forecast(tolerance=1e-3)
    for done in range(20):
        watcher.observe(done, networks)
    assert capsys.readouterr().err.count("11 minutes or more. Fast(tolerance=0.004)") == sentences

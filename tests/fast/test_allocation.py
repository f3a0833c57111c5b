"""Noisy points get more paths, without a bias and with an honest measure of the noise that is left."""

import numpy as np
import pytest
import tensorflow as tf

import pide_keras as pk
from pide_keras.analysis.facts import analyse
from pide_keras.fast.labels.allocation import path_shares
from pide_keras.fast.labels.layout import Layout
from pide_keras.fast.labels.sampler import Sampler, Sampling
from pide_keras.fast.labels.schedule import Schedule
from pide_keras.fast.targets import Target
from pide_keras.fast.values import Terminal
from pide_keras.paths.choice import choose_scheme
from pide_keras.training.fits import Task
from pide_keras.training.watch import LabelWatch
from tests.problems import HALF_LINE, exit_problem, hitting_probability

POINTS = np.linspace(0.01, 10, 1_024)[:, None]


def test_every_point_has_one_turn_first_and_then_its_share():
    schedule, shares = Schedule(8), np.array([1, 1, 1, 1, 2, 2, 8, 16])
    schedule.in_proportion(shares)
    owners, earlier = map(np.asarray, schedule.turns(tf.constant(0, tf.int64), 800))
    assert owners[:8].tolist() == list(range(8))
    np.testing.assert_allclose(np.bincount(owners), 25 * shares, atol=1)
    for point in range(8):  # no part of a net is used twice, even when the order repeats
        assert earlier[owners == point].tolist() == list(range(np.sum(owners == point)))


def test_a_points_own_luck_hardly_changes_its_share():
    noise = np.random.default_rng(0).normal(size=len(POINTS)) * np.exp(-POINTS[:, 0])
    unlucky = np.where(np.arange(len(POINTS)) == 50, 3.0, noise)
    before, after = (path_shares(POINTS, each, HALF_LINE) for each in (noise, unlucky))
    assert after[50] == before[50]
    assert after[51] > 1.2 * before[51]


def test_even_noise_keeps_even_shares():
    assert path_shares(POINTS, np.random.default_rng(0).normal(size=len(POINTS)), None) is None


def test_shared_out_labels_have_no_bias_and_know_their_noise():
    facts, task = analyse(exit_problem(pk.JumpDiffusion(1, 0.5, 1.0))), Task(0, 0.0, 1.0)
    sampling = Sampling(Layout(len(POINTS), 256, 16, shared=False), inverts=True, sobol=True, control_variates=True)
    sampler = Sampler(choose_scheme(facts, "bridge", 4), sampling, 0, xla=False)

    def estimate(*, uneven):
        averages = sampler.open(task, Target(Terminal(facts.dynamics)), POINTS, LabelWatch(task, semilinear=False), 0)
        list(averages.further_rounds(1, compiled=False, after_a_block=lambda: None))
        if uneven:
            averages.share_out(path_shares(POINTS, averages.estimate(np.ones_like).noise, HALF_LINE))
        list(averages.further_rounds(15, compiled=False, after_a_block=lambda: None))
        return averages.estimate(np.ones_like)

    even, uneven = estimate(uneven=False), estimate(uneven=True)
    errors = uneven.values - hitting_probability(POINTS[:, 0], 0.5, 1.0)
    assert abs(errors.mean()) < 4.5 * np.sqrt(uneven.variance / len(POINTS))
    # About 250 points carry the noise, so each of these mean squares is known to a tenth.
    assert np.mean(errors**2) == pytest.approx(uneven.variance, rel=0.5)
    assert uneven.variance < 0.5 * even.variance

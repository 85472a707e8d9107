"""Awkward objectives whose every score is true."""

import numpy as np
import pytest

import robusttune as rt
from tests.fixtures.awkward import HONEST, World, tune
from tests.fixtures.studies import LINE, PLANE, bowl, distance, minimise, run


@pytest.mark.parametrize("name", HONEST)
def test_an_awkward_objective_is_believed_and_solved(name):
    world = World(HONEST[name], 100, seed=0)
    tuner = tune(world)
    assert world.regret(tuner.recommend().params) < 15
    assert len(tuner.suspects()) <= 5
    assert tuner.shifts() == []
    assert [worker.offset for worker in tuner.workers().values()] == [0] * 4


@pytest.mark.parametrize("seed", range(3))
def test_independent_draws_of_a_coarse_score_are_not_suspect(seed):
    rng, tuner = np.random.default_rng(seed), rt.Tuner(PLANE, "maximize")
    for x, y in rng.random((40, 2)):
        tuner.add({"x": x, "y": y}, rng.binomial(24, 0.85) / 24)
    assert len(tuner.suspects()) <= 2


@pytest.mark.parametrize(("draws", "seed"), [(1, 0), (2, 4), (2, 9)])
def test_retests_that_pass_and_fail_by_turns_show_no_lie_and_no_shift(draws, seed):
    rng = np.random.default_rng(seed)

    def error_rate(trial):
        return rng.binomial(draws, min(0.9, 0.2 + 3 * distance(trial.params) ** 2)) / draws

    tuner = minimise(PLANE, error_rate, 120, seed)
    assert len(tuner.suspects()) <= 6
    assert tuner.shifts() == []


def test_a_doubted_score_is_retested_and_cleared_when_it_repeats():
    tuner = minimise(LINE, bowl, 40, n_trials=None)
    needle = tuner.add({"x": 0.9}, 0.1)
    assert [suspect.trial_id for suspect in tuner.suspects()] == [needle.id]
    run(tuner, lambda trial: bowl(trial) - 0.51 * (trial.params == needle.params), 15)
    assert tuner.suspects() == []
    assert tuner.recommend().params == needle.params


def test_a_noisy_study_keeps_improving():
    def noisy(trial):
        return bowl(trial) + 0.05 * np.random.default_rng([trial.seed, 1]).normal()

    tuner = minimise(PLANE, noisy, 100, n_trials=None)
    early, late = tuner.recommend(), run(tuner, noisy, 900).recommend()
    assert np.ptp(late.interval) < 0.5 * np.ptp(early.interval)
    assert distance(late.params) < 0.07

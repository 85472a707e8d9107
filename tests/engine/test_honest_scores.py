"""Awkward objectives whose every score is true."""

import numpy as np
import pytest

import robusttune as rt
from tests.fixtures.awkward import HONEST, World, record, tune
from tests.fixtures.histories import recorded
from tests.fixtures.marks import slow_but
from tests.fixtures.rates import usually
from tests.fixtures.studies import LINE, PLANE, bowl, distance, minimise, run


def assert_believed_and_solved(tuner, world):
    assert world.regret(tuner.recommend().params) < 15
    assert len(tuner.suspects()) <= 5
    assert tuner.shifts() == []
    assert [worker.offset for worker in tuner.workers().values()] == [0] * 4


# Not "skewed": there, the plan's sudden turn to the optimum can pass for a shift.
@pytest.mark.parametrize("name", [name for name in HONEST if name != "skewed"])
def test_an_awkward_objective_is_believed(name):
    world = World(HONEST[name], 100, seed=0)
    assert_believed_and_solved(record(world), world)


@pytest.mark.parametrize("name", slow_but(HONEST, "edge"))
@usually
def test_an_awkward_objective_is_believed_and_solved(name, seed):
    world = World(HONEST[name], 100, seed=0)
    assert_believed_and_solved(tune(world, seed), world)


@pytest.mark.parametrize("seed", range(3))
def test_independent_draws_of_a_coarse_score_are_not_suspect(seed):
    rng, tuner = np.random.default_rng(seed), rt.Tuner(PLANE, "maximize")
    for x, y in rng.random((40, 2)):
        tuner.add({"x": x, "y": y}, rng.binomial(24, 0.85) / 24)
    assert len(tuner.suspects()) <= 2


def error_rate(trial, draws, rng):
    return rng.binomial(draws, min(0.9, 0.2 + 3 * distance(trial.params) ** 2)) / draws


@pytest.mark.parametrize(("draws", "seed"), [(1, 0), (2, 4), (2, 9)])
def test_retests_that_pass_and_fail_by_turns_show_no_lie_and_no_shift(draws, seed):
    rng = np.random.default_rng(seed)
    tuner = recorded(lambda trial: error_rate(trial, draws, rng), 120)
    assert len(tuner.suspects()) <= 6
    assert tuner.shifts() == []


@pytest.mark.slow
@pytest.mark.parametrize("draws", [1, 2])
@usually
def test_nor_do_the_searchs_own_retests(draws, seed):
    rng = np.random.default_rng(seed)
    tuner = minimise(PLANE, lambda trial: error_rate(trial, draws, rng), 120, seed)
    assert len(tuner.suspects()) <= 6
    assert tuner.shifts() == []


@usually
def test_a_doubted_score_is_retested_and_cleared_when_it_repeats(seed):
    tuner = recorded(bowl, 40, space=LINE, seed=seed)
    needle = tuner.add({"x": 0.9}, 0.1)
    assert [suspect.trial_id for suspect in tuner.suspects()] == [needle.id]
    run(tuner, lambda trial: bowl(trial) - 0.51 * (abs(trial.params["x"] - 0.9) < 0.003), 15)
    assert tuner.suspects() == []
    assert tuner.recommend().params == pytest.approx(needle.params, abs=0.003)


@pytest.mark.slow
@usually
def test_a_long_noisy_study_gets_within_a_seventh_of_the_noise(seed):
    def noisy(trial):
        return bowl(trial) + 0.05 * np.random.default_rng([trial.seed, 1]).normal()

    assert distance(minimise(PLANE, noisy, 1000, seed, n_trials=None).recommend().params) < 0.08

"""A failed run is no score, and has a model of its own."""

import math

import numpy as np
import pytest

import robusttune as rt
from robusttune.engine.failures import Failures
from robusttune.space import Space
from tests.fixtures.rates import usually
from tests.fixtures.studies import LINE, PLANE, bowl, distance, minimise, noise, run

pytestmark = pytest.mark.quick
POINTS = np.random.default_rng(0).random((60, 2))


def failures_of(outcomes, configs=None):
    failures = Failures(Space(PLANE), list(map(tuple, POINTS)))
    for trial, has_failed in enumerate(outcomes):
        failures.append(trial, configs[trial] if configs else trial, None, has_failed)
    return failures


def test_a_region_that_fails_is_learnt_along_the_parameter_that_matters():
    failures = failures_of(POINTS[:, 0] > 0.6)
    chances = np.exp(failures.log_chance(np.array([[0.4, 0], [0.4, 1], [0.8, 0], [0.8, 1]])))
    assert chances == pytest.approx([1, 1, 0, 0], abs=0.02)


@usually
def test_failures_by_chance_bar_little_of_the_space(seed):
    failures = failures_of(np.random.default_rng(seed).random(len(POINTS)) < 0.2)
    assert np.mean(failures.log_chance(POINTS) > math.log(0.5)) > 0.85


def test_a_retracted_failure_leaves_no_trace():
    outcomes = POINTS[:, 0] > 0.6
    failures, without = failures_of(outcomes), failures_of(outcomes[1:], range(1, len(POINTS)))
    failures.log_chance(POINTS)
    failures.retract(0)
    assert (failures.log_chance(POINTS) == without.log_chance(POINTS)).all()


@pytest.mark.parametrize(("in_a_row", "wait"), [(1, 0), (2, 3), (3, 15)])
def test_each_failure_in_a_row_makes_a_configuration_wait_longer(in_a_row, wait):
    waits = [
        failures_of([False, *[True] * in_a_row, *[False] * n], [0] * (1 + in_a_row) + [1] * n)
        for n in range(20)
    ]
    assert [each.waiting() for each in waits] == [[0]] * wait + [[]] * (20 - wait)


@pytest.mark.filterwarnings("ignore:The last 30")
def test_failures_change_no_estimate():
    def answer(failures):
        tuner, rng = rt.Tuner(PLANE, "minimize", seed=0), np.random.default_rng(0)
        for x, y in POINTS[:20].tolist():
            tuner.add({"x": x, "y": y}, math.hypot(x - 0.3, y - 0.6) + 0.01 * rng.normal())
        for x, y in POINTS[20 : 20 + failures].tolist():
            tuner.add({"x": x, "y": y}, math.nan)
        best = tuner.recommend()
        return best.params, best.score, best.interval

    assert answer(0) == answer(30)


@usually
def test_scattered_failures_do_not_hide_the_optimum(seed):
    def objective(trial):
        return math.nan if trial.params["width"] % trial.params["heads"] else bowl(trial)

    space = PLANE | {"width": rt.Int(32, 512, step=16), "heads": rt.Int(1, 12)}
    assert distance(minimise(space, objective, 40, seed).recommend().params) < 0.12


def test_a_pick_that_has_begun_to_fail_does_not_take_the_whole_confirmation():
    tuner = run(rt.Tuner(LINE, "minimize", n_trials=40, seed=0), bowl, 15)
    known = [trial.params for trial in tuner.trials]
    run(tuner, lambda trial: math.nan if trial.params in known else bowl(trial), 25)
    assert max(sum(t.params == params for t in tuner.trials[15:]) for params in known) <= 4


def test_a_full_grid_is_not_spent_on_choices_that_always_fail():
    def objective(trial):
        return math.nan if trial.params["model"] % 2 else trial.params["model"] + noise(trial)

    tuner = minimise({"model": rt.Categorical(range(16))}, objective, 32)
    assert sum(trial.state == "failed" for trial in tuner.trials) == 8 + 1

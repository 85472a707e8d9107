import pickle

import pytest

import robusttune as rt
from tests.fixtures.awkward import SHIFTED, World, tune
from tests.fixtures.histories import go_on, recorded
from tests.fixtures.marks import slow
from tests.fixtures.rates import usually
from tests.fixtures.studies import PLANE, bowl, distance, minimise, run

OUTAGE = range(40, 60)


def broken(value):
    return lambda trial: value + 0.001 * (trial.id % 7) if trial.id in OUTAGE else bowl(trial)


@pytest.mark.parametrize("value", [0.1, *slow(0.6, 2.3, 1e300)])
def test_an_outage_is_listed_as_suspect_and_is_no_shift(value):
    tuner = recorded(broken(value), 110, workers=3)
    best = tuner.recommend()
    assert sorted(suspect.trial_id for suspect in tuner.suspects()) == list(OUTAGE)
    assert tuner.shifts() == []
    assert best.confirmed
    assert best.score == pytest.approx(0.25, abs=0.01)
    assert distance(best.params) < 0.07


@pytest.mark.slow
@pytest.mark.parametrize("value", [0.1, 2.3])
@usually
def test_the_search_outlasts_an_outage(value, seed):
    tuner = minimise(PLANE, broken(value), 110, seed, workers=3)
    best = tuner.recommend()
    # At its ends, a poor score of a point far from all others may be true.
    assert set(OUTAGE[2:-2]) <= {suspect.trial_id for suspect in tuner.suspects()} <= set(OUTAGE)
    assert (best.confirmed, tuner.shifts()) == (True, [])
    assert distance(best.params) < 0.07


def test_the_reason_names_the_outage_and_no_worker_is_blamed():
    tuner = recorded(broken(0.1), 110, workers=3)
    assert tuner.suspects()
    for suspect in tuner.suspects():
        assert suspect.reason.startswith("in an outage: trials 40 to 59")
        assert suspect.expected > 0.2
    assert min(worker.trust for worker in tuner.workers().values()) > 0.95


def test_scores_that_are_only_shifted_for_a_while_are_still_of_use():
    tuner = recorded(lambda trial: bowl(trial) + 0.3 * (trial.id in OUTAGE), 110)
    assert [(shift.trial_id, round(shift.size, 1)) for shift in tuner.shifts()] == [
        (40, 0.3),
        (60, -0.3),
    ]
    assert tuner.suspects() == []


@usually
def test_a_machine_that_dies_costs_neither_the_pick_nor_an_honest_score(seed):
    tuner = minimise(PLANE, lambda trial: bowl(trial) if trial.id < 30 else None, 50, seed)
    (best,) = tuner.front()
    assert distance(best.params) < 0.1
    assert any("last 20 trials all failed" in text for text in best.warnings)
    assert tuner.suspects() == []


def test_a_streak_of_failures_is_no_news_where_most_runs_fail():
    tuner = recorded(lambda trial: None if trial.id % 3 or trial.id > 52 else bowl(trial), 60)
    assert "failures" not in {caveat.kind for caveat in tuner.front()[0].caveats}


def test_a_step_after_an_outage_is_still_found():
    tuner = recorded(lambda trial: broken(0.1)(trial) + 0.2 * (trial.id >= 110), 150)
    assert [(shift.trial_id, round(shift.size, 1)) for shift in tuner.shifts()] == [(110, 0.2)]
    assert tuner.recommend().score == pytest.approx(0.45, abs=0.01)


@pytest.mark.slow
def test_a_study_with_an_outage_reopens_as_it_was():
    unbroken, tuner = (rt.Tuner(PLANE, "minimize", seed=0) for _ in range(2))
    for _ in range(3):
        for each in unbroken, tuner:
            run(go_on(each, broken(0.1), 28, workers=3), broken(0.1), 2, workers=3)
        tuner = pickle.loads(pickle.dumps(tuner))
    assert tuner.trials == unbroken.trials
    assert tuner.suspects() == unbroken.suspects() != []


@pytest.mark.slow
@pytest.mark.parametrize("place", [10, 23, 42, 73])
@usually
def test_the_poor_scores_after_a_move_are_no_outage(place, seed):
    world = World(SHIFTED["moved"], 100, place)
    tuner = tune(world, seed)
    assert world.regret(tuner.recommend().params) < 15
    assert len(tuner.suspects()) <= 5

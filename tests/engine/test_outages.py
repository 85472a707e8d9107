import pickle

import numpy as np
import pytest

import robusttune as rt
from robusttune.engine.observations import ScoreLog
from robusttune.engine.surrogate.changes import is_outage, odd_runs
from robusttune.engine.surrogate.kernel import Embedding, prior_kernel
from robusttune.space import Space
from tests.fixtures.awkward import SHIFTED, World, tune
from tests.fixtures.histories import go_on, recorded
from tests.fixtures.marks import slow
from tests.fixtures.rates import passes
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
@passes(2, of=10)  # about half of the seeds list so much of an outage of poor scores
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


@pytest.mark.parametrize(
    ("fault", "expected"),
    [
        (lambda turn, score: -1.0 if turn in OUTAGE else score, True),
        (lambda turn, score: score - (turn in OUTAGE), False),  # shifted, so still of use
        (lambda turn, score: -1.0 if turn >= OUTAGE.start else score, False),  # not over
    ],
)
def test_an_outage_is_over_and_says_nothing_of_its_configurations(fault, expected):
    rng = np.random.default_rng(0)
    points = [tuple(point) for point in rng.random((30, 2))]
    log = ScoreLog(points)
    for turn in range(90):
        score = -np.square(np.subtract(points[turn % 30], 0.4)).sum()
        log.append(turn, turn % 30, None, fault(turn, score) + 0.005 * rng.normal())
    kernel = prior_kernel(Embedding(Space(PLANE)))
    assert is_outage(log.select(np.arange(90)), OUTAGE, kernel) is expected


@pytest.mark.parametrize(("others_in_range", "expected"), [(2, True), (15, False)])
def test_a_run_whose_range_many_other_scores_share_is_not_odd(others_in_range, expected):
    values = np.random.default_rng(0).uniform(1, 2, 150)
    values[OUTAGE] -= 1
    values[70 : 70 + 4 * others_in_range : 4] = 0.5
    log = ScoreLog([(0.5,)])
    for turn, value in enumerate(values):
        log.append(turn, 0, None, value)
    assert (OUTAGE in odd_runs(log.select(np.arange(150)), [OUTAGE.start])) is expected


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
@passes(2, of=4)
def test_the_poor_scores_after_a_move_are_no_outage(place, seed):
    world = World(SHIFTED["moved"], 100, place)
    tuner = tune(world, seed)
    assert world.regret(tuner.recommend().params) < 15
    assert len(tuner.suspects()) <= 5

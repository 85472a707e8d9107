"""Trials from elsewhere count only as long as today's runs bear them out."""

import pytest

import robusttune as rt
from tests.fixtures.histories import extend, recorded, scattered
from tests.fixtures.rates import usually
from tests.fixtures.studies import PLANE, bowl, distance, run


def imported(objective, seed, **options):
    tuner = rt.Tuner(PLANE, "minimize", seed=seed, n_trials=55, **options)
    return extend(tuner, objective, scattered(PLANE, 40, seed))


def kinds(best):
    return [caveat.kind for caveat in best.caveats]


@pytest.mark.parametrize("shift", [0.1, -0.2])
@usually
def test_last_months_scores_only_guide_the_search(shift, seed):
    (best,) = run(imported(lambda trial: bowl(trial) - shift, seed), bowl, 15).front()
    assert "stale" in kinds(best)
    assert min(best.trial_ids) >= 40
    assert best.score == pytest.approx(0.25, abs=0.02)
    assert distance(best.params) < 0.12


@usually
def test_scores_of_the_same_objective_stay_evidence(seed):
    tuner = run(imported(bowl, seed), bowl, 15)
    assert tuner.trials[40].is_retest
    assert "stale" not in kinds(tuner.front()[0])


@usually
def test_false_leaders_do_not_make_the_rest_stale(seed):
    tuner = imported(lambda trial: 0.1 if trial.id % 10 == 3 else bowl(trial), seed)
    (best,) = run(tuner, bowl, 15).front()
    assert "stale" not in kinds(best)
    assert distance(best.params) < 0.12


def test_the_verdict_follows_the_scores_and_survives_reopening(tmp_path):
    tuner = run(imported(lambda trial: bowl(trial) - 1, 0, storage=tmp_path / "s.db"), bowl, 6)
    reopened = rt.load(tmp_path / "s.db")
    assert "stale" in kinds(tuner.front()[0])
    assert reopened.front() == tuner.front()
    assert "only guide the search" in tuner.report(tmp_path / "page.html").read_text("utf-8")
    for number in range(40, 46):
        tuner.retract(number)
    assert tuner.front() == imported(lambda trial: bowl(trial) - 1, 0).front()


def test_no_pick_is_confirmed_against_its_latest_run():
    tuner = recorded(bowl, 60)
    (before,) = tuner.front()
    tuner.add(before.params, 0.6)
    (after,) = tuner.front()
    assert before.confirmed
    assert not (after.confirmed and after.params == before.params)

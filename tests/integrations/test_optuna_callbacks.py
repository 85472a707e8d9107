"""The usual callbacks of `optimize`: saving the best model, and stopping the study."""

import copy
import pickle

import optuna
import pytest

import robusttune_optuna as ro
from tests.fixtures.rates import usually
from tests.integrations.test_optuna_best import FAR, NEAR, UNREPEATED, bowl, lying_at, plain, play

SCORES = {"best": lambda study, trial: study.best_value, "own": lambda study, trial: trial.value}
either_score = pytest.mark.parametrize("read", SCORES.values(), ids=SCORES)


def stop_below(target, read):
    def callback(study, trial):
        if read(study, trial) < target:
            study.stop()

    return callback


@usually
def test_the_model_that_was_saved_last_is_the_best_trials(seed):
    def save(study, trial):
        if study.best_trial.number == trial.number:
            saved.append(trial.number)

    study, saved = plain(seed), []
    study.optimize(lying_at(2, 15, lie=0.0), 24, callbacks=[save])
    assert saved[-1] == study.best_trial.number
    assert study.best_params == ro.recommend(study).params
    assert study.best_value > 0.2


def test_retests_of_the_pick_do_not_reset_a_callbacks_patience():
    study, seen = play(plain(), UNREPEATED[:-1]), []
    for _ in range(5):
        study.enqueue_trial(NEAR)
    study.optimize(bowl, 5, callbacks=[lambda study, trial: seen.append(study.best_trial.number)])
    assert len(set(seen[1:])) == 1
    assert study.trials[seen[-1]].params == NEAR


@either_score
@pytest.mark.parametrize(("crash", "n_jobs"), [(0, 1), (4, 1), (9, 3)])
@usually
def test_a_crash_does_not_reach_the_target(read, crash, n_jobs, seed):
    study = plain(seed)
    study.optimize(lying_at(crash, lie=0.0), 16, n_jobs=n_jobs, callbacks=[stop_below(0.1, read)])
    assert len(study.trials) == 16
    assert study.best_value > 0.2


def test_a_stop_is_dropped_if_another_worker_has_overturned_the_score_that_was_read():
    def callback(study, trial):
        if study.best_value < 0.1:
            for _ in range(3):
                study.enqueue_trial(NEAR)
                retest = study.ask()
                study.tell(retest, bowl(retest))
            study.stop()

    study = play(plain(), [NEAR], lying_at(0, lie=0.0))
    study.enqueue_trial(FAR)
    study.optimize(bowl, 3, callbacks=[callback])
    assert len(study.trials) == 7


def test_nor_does_a_crash_in_a_retest_of_the_pick():
    study = play(plain(), [*UNREPEATED, NEAR, NEAR])
    study.enqueue_trial(NEAR)
    study.optimize(lying_at(23, lie=0.0), 3, callbacks=[stop_below(0.1, SCORES["own"])])
    assert len(study.trials) == 26


@either_score
def test_an_honest_score_that_reaches_the_target_stops_the_study_after_one_retest(read):
    study = plain()
    study.enqueue_trial(NEAR)
    study.optimize(bowl, 30, callbacks=[stop_below(0.3, read)])
    assert [trial.params for trial in study.trials] == [NEAR, NEAR]


@pytest.mark.parametrize(
    "callback", [optuna.study.MaxTrialsCallback(1), lambda study, trial: study.stop()]
)
def test_a_stop_that_reads_no_score_is_at_once_even_at_a_record(callback):
    study = plain()
    study.optimize(bowl, 30, callbacks=[lambda study, trial: study.best_value, callback])
    assert len(study.trials) == 1


def test_a_stop_does_not_wait_for_a_retest_that_cannot_come():
    queued = plain()
    for params in NEAR, FAR:
        queued.enqueue_trial(params)
    theirs = ro.create_study(sampler=optuna.samplers.RandomSampler(0))
    for study in queued, theirs, plain(retests=False):
        study.optimize(bowl, 30, callbacks=[stop_below(9, SCORES["best"])])
        assert len(study.get_trials(states=[optuna.trial.TrialState.COMPLETE])) == 1


def test_a_callback_can_keep_its_trial():
    study, kept = plain(), []
    study.optimize(bowl, 1, callbacks=[lambda study, trial: kept.append(trial)])
    for trial in pickle.loads(pickle.dumps(kept[0])), copy.deepcopy(kept[0]):
        assert trial == kept[0] == study.trials[0]
        assert type(trial.values) is list

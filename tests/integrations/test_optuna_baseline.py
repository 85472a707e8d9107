"""A baseline, a deterministic objective and a fixed seed in an Optuna study."""

import pickle
import random
import re
import warnings
from unittest import mock

import optuna
import pytest
from optuna.trial import TrialState

import robusttune_optuna as ro
from robusttune.optuna_replay import Replay
from robusttune_optuna import study as our_study
from tests.fixtures.rates import usually

pytestmark = pytest.mark.filterwarnings(
    "ignore:The (pick|gain)", "ignore:Nothing has been", "ignore:Choices for"
)

CURRENT = {"x": 0.9, "optimizer": "sgd", "momentum": 0.25}


def loss(trial, high=1.0):
    value = (trial.suggest_float("x", 0, high) - 0.3) ** 2
    if trial.suggest_categorical("optimizer", ["adam", "sgd"]) == "sgd":
        value += 0.1 * trial.suggest_float("momentum", 0, 1)
    return value + random.Random(trial.number).gauss(0, 0.002)


def new_study(baseline=CURRENT, storage=None, pruner=None, **options):
    sampler = ro.RobustLipschitzSampler(0, baseline=baseline, **options)
    return ro.create_study(
        sampler=sampler, storage=storage, pruner=pruner, study_name="s", load_if_exists=True
    )


def closing_line(study):
    with mock.patch.object(our_study, "logger") as logger:
        study.optimize(loss, n_trials=0)
    return logger.info.call_args[0][0]


def runs_of(study, params):
    return [trial.number for trial in study.trials if trial.params == params]


def test_the_first_trial_is_the_baseline_and_a_loaded_study_knows_it(tmp_path):
    storage = optuna.storages.JournalStorage(
        optuna.storages.journal.JournalFileBackend(str(tmp_path / "journal"))
    )
    study = new_study(storage=storage, deterministic=True)
    study.optimize(loss, n_trials=16)
    assert study.trials[0].params == CURRENT
    loaded = optuna.load_study(study_name="s", storage=storage)
    best = ro.confirm(loaded, loss, n_trials=3)
    assert best.gain == pytest.approx(0.385 - best.score, abs=0.05)
    assert Replay(loaded).tuner._study.settings.deterministic
    resumed = ro.load_study(study_name="s", storage=storage)
    resumed.optimize(loss, n_trials=1)
    settings = resumed.sampler._follower.mirror.tuner._study.settings
    assert (settings.baseline["x"], settings.deterministic) == (0.9, True)
    assert f"It beats the baseline by {ro.recommend(resumed).gain:.3g}" in closing_line(resumed)


def test_a_reopened_study_runs_each_baseline_once_and_after_what_was_enqueued(tmp_path):
    storage, other = optuna.storages.RDBStorage(f"sqlite:///{tmp_path}/s.db"), CURRENT | {"x": 0.7}
    new_study(None, storage).optimize(loss, n_trials=1)
    study = new_study(storage=storage, retests=False)
    study.enqueue_trial({"x": 0.1})
    study.optimize(loss, n_trials=2)
    new_study(storage=storage, retests=False).optimize(loss, n_trials=1)
    new_study(other, storage).optimize(loss, n_trials=1)
    assert (runs_of(study, CURRENT), runs_of(study, other)) == ([2], [4])
    assert Replay(study).tuner._study.settings.baseline["x"] == 0.7


def test_of_trials_that_run_at_once_one_is_the_baseline_until_it_seems_killed():
    study = new_study(retests=False)
    for _ in range(2):
        loss(study.ask())
    assert runs_of(study, CURRENT) == [0]
    study.optimize(loss, n_trials=7)
    assert runs_of(study, CURRENT) == [0, 7]
    assert ro.recommend(study).gain is not None


def test_a_pickled_sampler_keeps_a_baseline_of_any_choices():
    def objective(trial):
        trial.suggest_categorical("layers", [(8,), (8, 8), None])
        trial.suggest_float("rate", 0, 1, step=0.1)
        return trial.suggest_int("n", 1, 1000, log=True)

    current = {"layers": (8, 8), "rate": 0.3, "n": 900}
    study = optuna.create_study(
        sampler=pickle.loads(pickle.dumps(ro.RobustLipschitzSampler(baseline=current)))
    )
    study.optimize(objective, n_trials=4)
    assert study.trials[0].params == current
    assert ro.recommend(study).gain is not None


@pytest.mark.parametrize(
    ("baseline", "cause"),
    [
        (CURRENT | {"x": "0.5"}, "its 'x' is '0.5', which Optuna cannot take for Float"),
        (CURRENT | {"optimizer": "lion"}, "its 'optimizer' is 'lion', which Optuna cannot take"),
        ({"x": 0.9, "optimizer": "sgd", "momentom": 0.2}, "no value for 'momentum', .*'momentom'"),
    ],
)
def test_a_baseline_that_cannot_be_run_is_named_and_costs_no_trial(baseline, cause):
    study = new_study(baseline)
    with warnings.catch_warnings(record=True, action="always") as issued:
        study.optimize(loss, n_trials=4)
    assert sum(bool(re.search(cause, str(warning.message))) for warning in issued) == 1
    assert [trial.state for trial in study.trials] == [TrialState.COMPLETE] * 4
    assert ro.recommend(study).gain is None
    assert "the gain is unknown" in closing_line(study)


def test_it_outlasts_changes_of_the_space():
    study = new_study(CURRENT | {"x": 1.5})
    study.optimize(loss, n_trials=2)
    study.optimize(lambda trial: loss(trial, high=3), n_trials=3)
    assert runs_of(study, CURRENT | {"x": 1.5})[0] == 0
    study.enqueue_trial({"x": 2.5})
    study.optimize(lambda trial: loss(trial, high=3), n_trials=1)
    study.optimize(lambda trial: loss(trial, high=2), n_trials=2)
    assert ro.recommend(study).gain is not None
    study.optimize(loss, n_trials=2)
    assert ro.recommend(study).gain > 0


def test_only_a_name_that_no_trial_asks_for_is_warned_of():
    study = new_study({"x": 0.9, "optimizer": "adam", "momentum": 0.9, "epochs": 3})
    study.enqueue_trial({"optimizer": "sgd"})
    with pytest.warns(UserWarning, match=r"values for \['epochs'\] have no effect"):
        study.optimize(loss, n_trials=4)
    assert study.trials[1].params == {"x": 0.9, "optimizer": "adam"}
    assert ro.recommend(study).gain is not None


def test_a_baseline_that_fails_is_tried_once_more():
    def objective(trial):
        value = loss(trial)
        return float("nan") if trial.params == CURRENT else value

    study = new_study(retests=False)
    study.optimize(objective, n_trials=5)
    assert runs_of(study, CURRENT) == [0, 1]
    assert ro.recommend(study).gain is None


def test_our_pruner_lets_a_poor_baseline_finish():
    def objective(trial):
        value = loss(trial)
        for step in range(8):
            trial.report(value + 1 / (1 + step), step)
            if trial.should_prune():
                raise optuna.TrialPruned
        return value + 1 / 8

    study = new_study(None, pruner=ro.RobustPruner(8))
    study.optimize(objective, n_trials=14)
    study.sampler = ro.RobustLipschitzSampler(0, baseline=CURRENT | {"x": 1.0})
    study.optimize(objective, n_trials=1)
    assert study.trials[-1].state == TrialState.COMPLETE
    assert ro.recommend(study).gain > 0.2


@pytest.mark.parametrize("options", [{"baseline": {}}, {"baseline": [1]}, {"deterministic": "no"}])
def test_bad_options_are_refused_at_once(options):
    with pytest.raises((TypeError, ValueError), match=next(iter(options))):
        ro.RobustLipschitzSampler(**options)


def with_a_fixed_seed(trial):
    x, rate = trial.suggest_float("x", 0, 1), trial.suggest_float("rate", 0, 1, step=0.25)
    return (x - 0.3) ** 2 + 0.1 * rate + random.Random(f"{x} {rate}").gauss(0, 0.02)


@usually
def test_under_a_fixed_seed_the_best_trial_has_the_params_of_the_pick(seed):
    study = optuna.create_study(
        sampler=ro.RobustLipschitzSampler(seed, n_trials=30, guard_best=True)
    )
    study.optimize(with_a_fixed_seed, n_trials=30)
    mirror = study.sampler._follower.mirror
    stored = optuna.load_study(study_name=None, storage=study._storage)
    assert stored.best_params == mirror.space.for_optuna(mirror.tuner.front()[0].params)
    best = ro.confirm(study, with_a_fixed_seed, n_trials=5)
    assert study.best_params == best.params == Replay(study).tuner.front()[0].params
    assert study.best_trial.number in best.trial_ids
    assert all(trial.params["rate"] % 0.25 == 0 for trial in study.trials)
    for retest in study.trials[30:]:
        assert any(t.params == pytest.approx(retest.params, abs=0.01) for t in study.trials[:30])

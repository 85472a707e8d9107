"""`best_params` in our study, under `guard_best`, in a plain study, and after `confirm`."""

import copy
import itertools
import logging
import math
import pickle
import random
import warnings
from types import SimpleNamespace

import optuna
import pytest
from optuna.storages.journal import JournalFileBackend, JournalStorage

import robusttune as rt
import robusttune_optuna as ro
from robusttune_optuna import budget
from tests.fixtures.histories import plan, scattered
from tests.fixtures.rates import passes
from tests.fixtures.studies import PLANE, distance

optuna.logging.set_verbosity(optuna.logging.ERROR)
pytestmark = pytest.mark.filterwarnings(
    "ignore::optuna.exceptions.ExperimentalWarning", "ignore::FutureWarning"
)
NEAR, FAR = {"x": 0.32, "y": 0.58}, {"x": 0.9, "y": 0.1}
UNREPEATED = [*scattered(PLANE, 20), NEAR]
needs_optuna_5 = pytest.mark.skipif(
    not hasattr(optuna.Trial, "set_constraint"), reason="needs Optuna 5"
)


def bowl(trial):
    x, y = trial.suggest_float("x", 0, 1), trial.suggest_float("y", 0, 1)
    return 0.25 + (x - 0.3) ** 2 + (y - 0.6) ** 2 + random.Random(trial.number).gauss(0, 0.005)


def lying_at(*numbers, lie=-1.0):
    return lambda trial: [bowl(trial), lie][trial.number in numbers]


def both(trial):
    loss = bowl(trial)
    return loss, trial.params["x"] + random.Random(-trial.number).gauss(0, 0.005)


def play(study, points, objective=bowl):
    """The sampler has no say."""
    for params in points:
        study.enqueue_trial(params)
    study.optimize(objective, len(points))
    return study


def plain(seed=0, storage=None, directions=None, **options):
    sampler = ro.RobustLipschitzSampler(seed, **options)
    return optuna.create_study(sampler=sampler, storage=storage, directions=directions)


def ours(seed=0, **options):
    return ro.create_study(sampler=ro.RobustLipschitzSampler(seed), **options)


def retests(study):
    params = [trial.params for trial in study.trials]
    return [each in params[:number] for number, each in enumerate(params)]


@pytest.fixture(params=["memory", "journal"])
def storage(request, tmp_path):
    return (
        None if request.param == "memory" else JournalStorage(JournalFileBackend(f"{tmp_path}/j"))
    )


@pytest.mark.quick
@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("lie", [-1.0, -math.inf])
def test_our_study_is_an_optuna_study_whose_best_is_the_pick(lie):
    study = play(ro.create_study(), plan(40), lying_at(0, 27, lie=lie))
    assert isinstance(study, optuna.Study)
    assert isinstance(study.sampler, ro.RobustLipschitzSampler)
    assert study.best_params == study.trials[27].params == ro.recommend(study).params
    assert study.best_value == study.best_trial.value == pytest.approx(0.25, abs=0.01)
    assert study.best_trials == [study.best_trial] == [study.trials[study.best_trial.number]]
    study.best_trial.params.clear()
    assert study.best_params


def test_the_best_follows_each_trial_as_a_fresh_reading_would():
    study = ours()

    def objective(trial):
        wider = trial.suggest_float("z", 0, 1) if trial.number >= 12 else 0
        return lying_at(7)(trial) + 0.01 * wider

    for _ in range(24):
        study.optimize(objective, 1)
        assert study.best_params == ro.front(study)[0].params


def test_a_stored_study_of_another_sampler_is_loaded_copied_and_pickled(tmp_path):
    storage = f"sqlite:///{tmp_path}/optuna.db"
    theirs = play(optuna.create_study(storage=storage, study_name="s"), UNREPEATED, lying_at(3))
    study = ro.load_study(study_name=None, storage=storage)
    again = ro.create_study(study_name="s", storage=storage, load_if_exists=True)
    assert theirs.best_trial.number == 3
    for each in study, again, copy.deepcopy(study), pickle.loads(pickle.dumps(study)):
        assert each.best_params == NEAR
    play(theirs, [{"x": 0.3, "y": 0.6}] * 3, lambda trial: bowl(trial) - 0.02)
    assert study.best_params == {"x": 0.3, "y": 0.6}


def test_best_trials_is_the_front_and_no_lie_empties_it():
    def objective(trial):
        return [both(trial), (-5, -5)][trial.number == 9]

    study = play(ro.create_study(directions=["minimize"] * 2), plan(50), objective)
    assert [trial.params for trial in study.best_trials] == [m.params for m in ro.front(study)]
    assert len(study.best_trials) > 1
    assert 9 not in [trial.number for trial in study.best_trials]
    with pytest.raises(RuntimeError, match="best_trials"):
        _ = study.best_trial


def test_without_a_score_it_answers_as_optuna_does():
    study = ours()
    study.optimize(lambda trial: trial.suggest_float("x", 0, 1) * math.nan, 2)
    assert study.best_trials == []
    with pytest.raises(ValueError, match="No trials are completed"):
        _ = study.best_params
    study.optimize(lambda trial: trial.suggest_float("x", 0, 1) + math.inf, 1)
    assert study.best_value == math.inf


@needs_optuna_5
def test_the_best_keeps_the_users_constraints():
    def objective(trial):
        loss = bowl(trial)
        trial.set_constraint("right", 0.6 - trial.params["x"])
        return loss

    study = play(ours(), [NEAR], objective)
    assert study.best_trials == []
    with pytest.raises(ValueError, match="keep the limits"):
        _ = study.best_trial
    assert play(study, plan(30), objective).best_params["x"] >= 0.6


def test_too_many_objectives_leave_no_study_behind():
    storage = optuna.storages.InMemoryStorage()
    with pytest.raises(ValueError, match="up to 4 objectives"):
        ro.create_study(directions=["minimize"] * 5, storage=storage)
    assert optuna.get_all_study_names(storage) == []


def test_the_log_names_the_pick_and_how_to_confirm_it(caplog, monkeypatch):
    monkeypatch.setattr(logging.getLogger("optuna"), "propagate", True)
    with caplog.at_level(logging.INFO, "optuna"):
        play(ours(), UNREPEATED, lying_at(3))
    *_, last_trial, verdict = dict.fromkeys(caplog.messages)
    assert "Best is trial 20 " in last_trial
    assert verdict.startswith("The best is trial 20, not confirmed.")
    assert "confirm(study, objective)" in verdict


@passes(3, of=5)
def test_each_call_of_optimize_searches_and_ends_on_a_confirmed_pick(seed):
    study = ours(seed)
    for start in 0, 24:
        study.optimize(bowl, 24)
        assert sum(retests(study)[start:]) < 12
        assert retests(study)[-1]
        assert ro.recommend(study).confirmed


def test_calls_of_one_trial_each_still_search():
    study = ours()
    for _ in range(30):
        study.optimize(bowl, 1)
    assert sum(retests(study)) < 12


@passes(2, of=4)
def test_threads_share_the_budget(seed):
    study = ours(seed)
    study.optimize(lying_at(8), 40, n_jobs=3)
    assert len(study.trials) == 40
    assert any(retests(study)[-3:])
    assert distance(study.best_params) < 0.12


@pytest.mark.parametrize(
    ("before", "n_trials", "timeout", "first", "last"),
    [
        (0, 40, None, 40, 40),
        (20, 40, None, 60, 60),
        (200, 40, None, None, None),
        (0, None, None, None, None),
        (0, math.inf, None, None, None),
        (0, None, 40, None, 40),
        (10, 1000, 40, None, 50),
        (0, 40, 1000, None, 40),
    ],
)
def test_the_budget_is_what_ends_first(before, n_trials, timeout, first, last, monkeypatch):
    clock = itertools.count()  # a second for each trial
    monkeypatch.setattr(budget, "time", SimpleNamespace(monotonic=lambda: next(clock)))
    planned = budget.Budget(before, n_trials, timeout)
    told = [planned.at_next_trial() for _ in range(36)]
    assert (told[0], told[-1]) == (first, last)
    assert set(told) == {first, last}


def test_a_budget_ends_with_its_call():
    study = ours()
    with pytest.raises(ZeroDivisionError):
        study.optimize(lambda trial: bowl(trial) / (trial.number < 2), 14)
    unplanned = play(plain(), [trial.params for trial in study.trials[:2]])
    unplanned.add_trial(study.trials[2])
    for each in [study, unplanned] * 11:
        trial = each.ask()
        each.tell(trial, bowl(trial))
    assert retests(study) == retests(unplanned)


@pytest.mark.quick
@pytest.mark.filterwarnings("error::UserWarning")
def test_the_guard_passes_over_false_scores_and_always_leaves_a_best(storage):
    study = plain(storage=storage, guard_best=True)
    for params in plan(40):
        assert play(study, [params], lying_at(15, 32, 39, lie=-9.0)).best_value > 0.2
    assert study.best_params == {"x": 0.3, "y": 0.6} == ro.recommend(study).params
    assert {suspect.trial_id for suspect in ro.suspects(study)} == {15, 32, 39}
    assert ro.recommend(study).scores == {}  # the guard is no limit


def test_in_memory_the_guard_takes_back_a_false_first_trial():
    with warnings.catch_warnings(action="ignore"):
        study = play(plain(guard_best=True), UNREPEATED, lying_at(0, lie=-9.0))
    assert study.best_params == NEAR


def test_in_a_storage_a_false_first_trial_stays_and_is_warned_of(tmp_path):
    study = plain(storage=JournalStorage(JournalFileBackend(f"{tmp_path}/j")), guard_best=True)
    with pytest.warns(UserWarning, match="trial 0, is probably false"):
        play(study, plan(30), lying_at(0))


@pytest.mark.parametrize("by", ["function", pytest.param("trial", marks=needs_optuna_5)])
def test_the_guard_lives_beside_the_users_constraints(storage, by):
    def objective(trial):
        loss = lying_at(21)(trial)
        if by == "trial":
            trial.set_constraint("0", 0.5 - trial.params["x"])
        return loss

    function = {"constraints_func": lambda trial: [0.5 - trial.params["x"]]}
    study = plain(storage=storage, guard_best=True, **function if by == "function" else {})
    kept = {"x": 0.53, "y": 0.6}
    assert play(study, [NEAR, FAR], objective).best_params == FAR
    play(study, [*UNREPEATED[:19], {"x": 0.8, "y": 0.9}, kept, kept, kept], objective)
    assert study.best_params == kept == ro.recommend(study).params
    assert list(ro.recommend(study).scores) == ["score", "0"]


def test_the_guard_with_two_objectives():
    def objective(trial):
        return [both(trial), (-5, -5)][trial.number == 9]

    study = play(plain(directions=["minimize"] * 2, guard_best=True), plan(50), objective)
    assert study.best_trials
    assert 9 not in [trial.number for trial in study.best_trials]


def test_an_audit_takes_the_guard_for_no_limit(tmp_path):
    storage = JournalStorage(JournalFileBackend(f"{tmp_path}/study.log"))
    play(plain(storage=storage, guard_best=True), UNREPEATED)
    found = rt.audit(tmp_path / "study.log")
    assert (found.rows["scored"], found.recommendation.scores) == (21, {})
    assert found.recommendation.params == NEAR


def test_the_guard_is_pickled_and_checked():
    sampler = pickle.loads(pickle.dumps(ro.RobustLipschitzSampler(guard_best=True)))
    assert (
        play(optuna.create_study(sampler=sampler), UNREPEATED, lying_at(15, lie=-9)).best_params
        == NEAR
    )
    with pytest.raises(TypeError, match="guard_best"):
        ro.RobustLipschitzSampler(guard_best="yes")


@pytest.mark.parametrize("n_trials", [None, 20])
@pytest.mark.parametrize("false", [0, 9, 19])
def test_a_short_plain_study_warns_once_of_a_suspect_best(false, n_trials):
    with pytest.warns(UserWarning, match=f"trial {false}, is probably false") as caught:
        study = play(plain(n_trials=n_trials), UNREPEATED[:20], lying_at(false, lie=-9.0))
    assert ro.suspects(study)[0].trial_id == false
    assert (study.best_trial.number, len(caught)) == (false, 1)


def test_each_new_false_best_is_warned_of():
    with pytest.warns(UserWarning, match="probably false") as caught:
        play(plain(), plan(70), lambda t: [bowl(t), -t.number / 10][t.number in (10, 69)])
    assert ["trial 10," in str(caught[0].message), "trial 69," in str(caught[1].message)] == [1, 1]


@pytest.mark.quick
@pytest.mark.parametrize("sampler", ["TPESampler", "RandomSampler", "QMCSampler", "NSGAIISampler"])
def test_confirm_retests_a_study_of_any_sampler(sampler):
    study = play(optuna.create_study(), UNREPEATED, lying_at(4))
    study.sampler = own = getattr(optuna.samplers, sampler)(seed=0)
    assert "confirm(study, objective)" in ro.recommend(study).advice
    study.enqueue_trial(FAR)
    best = ro.confirm(study, bowl)
    assert (best.confirmed, best.advice, best) == (True, "", ro.recommend(study))
    assert distance(best.params) < 0.12
    assert retests(study)[22:] == [True] * 8
    assert (study.sampler, study.trials[21].state.name) == (own, "WAITING")


def test_confirm_repeats_conditional_and_tuple_values_and_prunes_none(storage):
    def objective(trial):
        layers = trial.suggest_categorical("layers", [(8,), (8, 8)])
        rate = trial.suggest_int("rate", 1, 50, log=True) if len(layers) > 1 else 20
        given.append(layers)
        trial.report(loss := abs(rate - 7) + random.Random(trial.number).random(), 0)
        if trial.number >= 12 and trial.should_prune():
            raise optuna.TrialPruned
        return loss

    sampler, pruner = optuna.samplers.RandomSampler(0), optuna.pruners.ThresholdPruner(upper=-1)
    study, given = optuna.create_study(storage=storage, sampler=sampler, pruner=pruner), []
    with warnings.catch_warnings(action="ignore"):
        study.optimize(objective, 12)
        assert ro.confirm(study, objective, 4).confirmed
    assert [trial.state.name for trial in study.trials] == ["COMPLETE"] * 16
    assert retests(study)[12:] == [True] * 4
    assert {type(layers) for layers in given} == {tuple}


@pytest.mark.parametrize("trials", [8, 9])
def test_confirm_after_a_grid(trials):
    grid = {"x": [0.1, 0.3, 0.9], "y": [0.1, 0.6, 0.9]}
    study = optuna.create_study(sampler=optuna.samplers.GridSampler(grid, seed=0))
    study.optimize(bowl, trials)
    assert ro.confirm(study, bowl, 5).confirmed
    assert len(study.trials) == trials + 5


def test_confirm_keeps_the_samplers_constraints_and_guard(storage):
    study = plain(
        storage=storage, guard_best=True, constraints_func=lambda t: [t.params["x"] - 0.7]
    )
    best = ro.confirm(play(study, UNREPEATED), bowl)
    assert best.confirmed
    assert best.scores["0"] == pytest.approx(best.params["x"] - 0.7)
    assert distance(study.best_params) < 0.12


def test_confirm_gives_the_front_of_several_objectives():
    study = play(optuna.create_study(directions=["minimize"] * 2), UNREPEATED, both)
    assert ro.confirm(study, both, 4) == ro.front(study)
    assert retests(study)[21:] == [True] * 4


def test_confirm_refuses_what_it_cannot_retest():
    with pytest.raises(ValueError, match="nothing to confirm"):
        ro.confirm(optuna.create_study(), bowl)
    study = play(optuna.create_study(), UNREPEATED)
    with pytest.raises(ValueError, match="n_trials"):
        ro.confirm(study, bowl, 2.5)
    with pytest.raises(ValueError, match="asks for 'z'"):
        ro.confirm(study, lambda trial: trial.suggest_float("z", 0, 1))

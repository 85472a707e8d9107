"""`best_params` in a plain study and in ours, under `guard_best`, and after `confirm`."""

import copy
import logging
import math
import pickle
import random
import warnings

import optuna
import pytest
from optuna.storages.journal import JournalFileBackend, JournalStorage

import robusttune as rt
import robusttune_optuna as ro
from robusttune_optuna import budget
from tests.fixtures.histories import plan, scattered
from tests.fixtures.rates import usually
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


def raw(study):
    """The study as a tool sees it that reads the storage without our sampler."""
    return optuna.load_study(study_name=study.study_name, storage=study._storage)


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
@pytest.mark.parametrize(("create", "lie"), [(plain, -1.0), (ro.create_study, -math.inf)])
def test_it_is_an_optuna_study_whose_best_is_the_pick(create, lie):
    study = play(create(), plan(40), lying_at(0, 27, lie=lie))
    assert isinstance(study, optuna.Study)
    assert isinstance(study.sampler, ro.RobustLipschitzSampler)
    assert study.best_params == study.trials[27].params == ro.recommend(study).params
    assert study.best_value == study.best_trial.value == pytest.approx(0.25, abs=0.01)
    assert study.best_trials == [study.best_trial] == [study.trials[study.best_trial.number]]
    study.best_trial.params.clear()
    assert study.best_params


class Annotated(optuna.Study):
    """A user's own kind of study."""

    @property
    def best_params(self):
        return super().best_params | {"note": "mine"}


class Wrapper(optuna.samplers.RandomSampler):
    """A user's sampler that holds ours."""

    def __init__(self):
        super().__init__()
        self.inner = ro.RobustLipschitzSampler(0)

    def before_trial(self, study, trial):
        self.inner.before_trial(study, trial)


@pytest.fixture
def finished(storage):
    """Arguments that load a study which has a false best score, and whose pick is `NEAR`."""
    study = play(optuna.create_study(storage=storage), UNREPEATED, lying_at(3))
    return {"study_name": study.study_name, "storage": study._storage}


def test_a_study_that_is_only_read_gives_the_pick_once_it_has_our_sampler(finished):
    sampler, assigned = ro.RobustLipschitzSampler(), optuna.load_study(**finished)
    assert (type(assigned), assigned.best_trial.number) == (optuna.Study, 3)
    assigned.sampler = sampler
    for study in (
        assigned,
        optuna.load_study(**finished, sampler=sampler),
        optuna.create_study(**finished, sampler=sampler, load_if_exists=True),
        optuna.load_study(**finished, sampler=optuna.samplers.PartialFixedSampler({}, sampler)),
        pickle.loads(pickle.dumps(assigned)),
        copy.deepcopy(assigned),
    ):
        assert study.best_params == NEAR
    assert assigned.sampler is sampler


def test_a_subclass_of_study_keeps_its_own_ways_also_when_pickled(finished):
    study = Annotated(**finished, sampler=ro.RobustLipschitzSampler())
    for each in study, pickle.loads(pickle.dumps(study)), copy.copy(study):
        assert isinstance(each, Annotated)
        assert each.best_params == NEAR | {"note": "mine"}


@pytest.mark.parametrize("pruner", [None, optuna.pruners.HyperbandPruner(1, 9)])
@pytest.mark.parametrize("sampler", [ro.RobustLipschitzSampler, Wrapper])
def test_the_best_is_the_pick_behind_a_wrapper_and_under_hyperband(sampler, pruner):
    def objective(trial):
        trial.report(loss := lying_at(3)(trial), 1)
        trial.should_prune()  # which sets up the brackets
        return loss

    study = optuna.create_study(sampler=sampler(), pruner=pruner)
    assert play(study, UNREPEATED, objective).best_params == NEAR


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


@usually
def test_each_call_of_optimize_searches_and_ends_on_a_confirmed_pick(seed):
    study = plain(seed)
    for start in 0, 24:
        study.optimize(bowl, 24)
        assert sum(retests(study)[start:]) < 18
        assert retests(study)[-1]
        assert ro.recommend(study).confirmed


def test_a_plain_study_gets_the_budget_as_ours_does():
    studies = plain(), ours(), plain(n_trials=16)
    for study in studies:
        study.optimize(bowl, 16)
    assert len({repr([trial.params for trial in study.trials]) for study in studies}) == 1


def test_calls_of_one_trial_each_still_search():
    study = ours()
    for _ in range(30):
        study.optimize(bowl, 1)
    assert sum(retests(study)) < 12


@usually
def test_threads_share_the_budget(seed):
    study = plain(seed)
    study.optimize(lying_at(8), 40, n_jobs=3)
    assert len(study.trials) == 40
    assert any(retests(study)[-3:])
    assert distance(study.best_params) < 0.12


@pytest.mark.parametrize(
    ("before", "n_trials", "size"),
    [(0, 40, 40), (20, 40, 60), (200, 40, None), (0, None, None), (0, math.inf, None)],
)
def test_the_budget_is_the_studys_final_size_if_the_call_is_a_fair_share(before, n_trials, size):
    planned = budget.Budget(before, n_trials, None)
    assert {planned.at_next_trial(before + asked) for asked in range(36)} == {size}


def test_the_budget_allows_for_the_trials_of_other_processes():
    planned = budget.Budget(before=0, n_trials=20, timeout=None)
    told = [planned.at_next_trial(4 * asked) for asked in range(20)]  # as one of four processes
    assert told == [20, *[None] * 14, *[80] * 5]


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
        assert raw(play(study, [params], lying_at(15, 32, 39, lie=-9.0))).best_value > 0.2
    assert raw(study).best_params == {"x": 0.3, "y": 0.6} == ro.recommend(study).params
    assert {suspect.trial_id for suspect in ro.suspects(study)} == {15, 32, 39}
    assert ro.recommend(study).scores == {}  # the guard is no limit


def test_in_memory_the_guard_takes_back_a_false_first_trial():
    assert raw(play(plain(guard_best=True), UNREPEATED, lying_at(0, lie=-9.0))).best_params == NEAR


def test_in_a_storage_the_guard_cannot_undo_a_false_first_trial_but_the_study_does(tmp_path):
    study = plain(storage=JournalStorage(JournalFileBackend(f"{tmp_path}/j")), guard_best=True)
    play(study, UNREPEATED, lying_at(0, lie=-9.0))
    assert (raw(study).best_trial.number, study.best_params) == (0, NEAR)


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
    assert raw(play(study, [NEAR, FAR], objective)).best_params == FAR
    play(study, [*UNREPEATED[:19], {"x": 0.8, "y": 0.9}, kept, kept, kept], objective)
    assert raw(study).best_params == kept == ro.recommend(study).params
    assert list(ro.recommend(study).scores) == ["score", "0"]


def test_the_guard_with_two_objectives():
    def objective(trial):
        return [both(trial), (-5, -5)][trial.number == 9]

    study = play(plain(directions=["minimize"] * 2, guard_best=True), plan(50), objective)
    assert raw(study).best_trials
    assert 9 not in [trial.number for trial in raw(study).best_trials]


def test_an_audit_takes_the_guard_for_no_limit(tmp_path):
    storage = JournalStorage(JournalFileBackend(f"{tmp_path}/study.log"))
    play(plain(storage=storage, guard_best=True), UNREPEATED)
    found = rt.audit(tmp_path / "study.log")
    assert (found.rows["scored"], found.recommendation.scores) == (21, {})
    assert found.recommendation.params == NEAR


def test_the_guard_is_pickled_and_checked():
    sampler = pickle.loads(pickle.dumps(ro.RobustLipschitzSampler(guard_best=True)))
    study = play(optuna.create_study(sampler=sampler), UNREPEATED, lying_at(15, lie=-9))
    assert raw(study).best_params == NEAR
    with pytest.raises(TypeError, match="guard_best"):
        ro.RobustLipschitzSampler(guard_best="yes")


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("false", [0, 9, 19])
def test_a_short_plain_study_passes_over_a_false_best_without_a_warning(false):
    study = play(plain(), UNREPEATED, lying_at(false, lie=-9.0))
    assert (raw(study).best_trial.number, study.best_params) == (false, NEAR)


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
    assert distance(raw(study).best_params) < 0.12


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

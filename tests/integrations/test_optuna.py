import itertools
import math
import os
import pickle
import random
import subprocess
import sys
import warnings

import optuna
import pytest
from optuna.distributions import FloatDistribution
from optuna.storages.journal import JournalFileBackend

import robusttune as rt
from robusttune.from_optuna.pruned import implied_score
from robusttune.from_optuna.search_space import SearchSpace
from robusttune_optuna import RobustLipschitzSampler, recommend, suspects, to_study
from tests.fixtures.histories import plan
from tests.fixtures.marks import slow, slow_but
from tests.fixtures.postgres import postgres_url
from tests.fixtures.rates import usually
from tests.fixtures.studies import MIXED, distance, minimise, mixed_loss

optuna.logging.set_verbosity(optuna.logging.ERROR)
pytestmark = pytest.mark.filterwarnings("ignore::optuna.exceptions.ExperimentalWarning")


def bowl(trial):
    x, y = trial.suggest_float("x", 0, 1), trial.suggest_float("y", 0, 1)
    return 0.25 + (x - 0.3) ** 2 + (y - 0.6) ** 2 + random.Random(trial.number).gauss(0, 0.005)


def new_study(seed=0, **options):
    return optuna.create_study(sampler=RobustLipschitzSampler(seed=seed), **options)


def optimised(objective, trials=60, seed=0, **options):
    study = new_study(seed, **options)
    study.optimize(objective, trials, catch=(MemoryError,))
    return study


def lying(trial):
    loss = bowl(trial)
    return 0.0 if trial.number in (8, 31) else loss


@usually
def test_the_answer_survives_a_broken_score(seed):
    study = optimised(lying, seed=seed)
    best = recommend(study)
    assert study.best_params == best.params
    assert study.best_value > 0.2
    assert distance(best.params) < 0.12
    assert all(study.trials[number].params == best.params for number in best.trial_ids)
    assert {suspect.trial_id for suspect in suspects(study)[:2]} == {8, 31}


@pytest.mark.slow
@usually
def test_an_honest_study_raises_no_warning(seed):
    with warnings.catch_warnings(record=True, action="always") as caught:
        assert distance(recommend(optimised(bowl, seed=seed)).params) < 0.1
    assert [str(warning.message) for warning in caught] == []


@pytest.mark.quick
def test_the_answer_for_another_samplers_study():
    study = optuna.create_study(direction="maximize", sampler=optuna.samplers.TPESampler(seed=0))
    study.optimize(lambda trial: -lying(trial), 60)
    assert distance(recommend(study).params) < 0.12
    assert {suspect.trial_id for suspect in suspects(study)[:2]} == {8, 31}


@pytest.fixture
def builds(monkeypatch):
    """Counts the tuners made."""
    made, construct = [], rt.Tuner.__init__
    monkeypatch.setattr(rt.Tuner, "__init__", lambda *a, **k: made.append(1) or construct(*a, **k))
    return made


def branches(trial):
    if trial.suggest_categorical("model", ["tree", "net", None]) != "net":
        return 1 + trial.suggest_int("depth", 2, 20, step=2) / 20
    layers = trial.suggest_int("layers", 1, 3)
    widths = [trial.suggest_float(f"width{i}", 1, 1000, log=True) for i in range(layers)]
    trial.suggest_float("fixed", 1, 1)
    return abs(layers - 2) / 4 + sum((math.log10(width) - 2) ** 2 for width in widths) / 4


def test_a_flat_space_is_not_inferred_anew_for_each_trial(monkeypatch):
    study = optuna.create_study(sampler=RobustLipschitzSampler(0))
    made, construct = [], SearchSpace.__init__
    monkeypatch.setattr(
        SearchSpace, "__init__", lambda *a, **k: made.append(1) or construct(*a, **k)
    )

    def run(count, high):
        made.clear()
        for _ in range(count):
            trial = study.ask()
            study.tell(trial, trial.suggest_float("x", 0, high))
        return len(made)

    run(3, high=1)
    assert run(10, high=1) == 0
    assert run(2, high=2) > 0


def continuous_branch(trial):
    if trial.suggest_float("x", 0, 1) < 0.5:
        return 0.5
    return (trial.suggest_float("y", 0, 1) - 0.8) ** 2 + (trial.params["x"] - 0.7) ** 2


def dependent_range(trial):
    a = trial.suggest_float("a", 0.1, 1)
    return (a - 0.7) ** 2 + (trial.suggest_float("b", 0, a) - 0.4) ** 2


@pytest.mark.parametrize("objective", [branches, *slow(continuous_branch, dependent_range)])
@usually
def test_define_by_run_spaces_are_modelled_without_constant_rebuilding(objective, builds, seed):
    builds.clear()
    study = optimised(objective, 90, seed)
    assert len(builds) < 20
    best = recommend(study)
    assert objective(optuna.trial.FixedTrial(best.params)) < 0.003
    assert sum(trial.value < 0.05 for trial in study.trials[-30:]) >= 12


@pytest.mark.parametrize(("low", "high", "best"), [(0.6, 1, 0.6), *slow((-5, 5, 0.3))])
@usually
def test_an_edited_range_is_followed(low, high, best, seed):
    study = optimised(lambda trial: (trial.suggest_float("x", 0.4, 1) - 0.3) ** 2, 15, seed)
    study.optimize(lambda trial: (trial.suggest_float("x", low, high) - 0.3) ** 2, 35)
    later = [trial.params["x"] for trial in study.trials[15:]]
    assert low <= min(later) <= max(later) <= high
    assert min(abs(x - best) for x in later) < 0.02
    assert len(set(later)) > 20


@pytest.mark.filterwarnings("ignore:Fixed parameter")
def test_enqueued_and_added_trials_are_learnt_from_as_they_ran():
    study, unit = new_study(), FloatDistribution(0, 1)
    study.add_trial(
        optuna.create_trial(
            params={"x": 0.9, "y": 0.9}, distributions={"x": unit, "y": unit}, value=0.7
        )
    )
    for params in ({"x": 0.3, "y": 0.6}, {"x": 0.95}, {"x": 7.0}) * 2:
        study.enqueue_trial(params)
    study.optimize(bowl, 50)
    assert [trial.params["x"] for trial in study.trials[1:4]] == [0.3, 0.95, 7]
    assert distance(recommend(study).params) < 0.1


@pytest.mark.slow
@usually
def test_a_partly_fixed_study_tunes_the_rest(seed):
    def objective(trial):
        return (trial.suggest_float("x", 0, 1) - trial.suggest_float("y", 0, 1)) ** 2

    study = optimised(objective, 10, seed)
    study.sampler = optuna.samplers.PartialFixedSampler({"y": 0.8}, study.sampler)
    study.optimize(objective, 45)
    assert {trial.params["y"] for trial in study.trials[10:]} == {0.8}
    near = [abs(trial.params["x"] - 0.8) < 0.05 for trial in study.trials[-15:]]
    assert sum(near) >= 7  # chance gives 1.5


@pytest.mark.slow
@pytest.mark.parametrize(
    "pruner", [optuna.pruners.MedianPruner(), optuna.pruners.HyperbandPruner(1, 9)]
)
@usually
def test_pruned_trials_guide_the_search_but_never_win(pruner, seed):
    def objective(trial):
        loss = bowl(trial)
        for step in range(9):
            trial.report(loss - 10 + 1 / (step + 1), step)  # on another scale than the final score
            if trial.should_prune():
                raise optuna.TrialPruned
        return loss

    study = optimised(objective, 80, seed, pruner=pruner, study_name="pruned")
    best = recommend(study)
    assert sum(trial.state.name == "PRUNED" for trial in study.trials) > 10
    assert distance(best.params) < 0.12
    assert best.score > 0.2


def add_run(study, x, report, final=None):
    """A trial that reported once, and was pruned unless it has a final score."""
    state = optuna.trial.TrialState["PRUNED" if final is None else "COMPLETE"]
    study.add_trial(
        optuna.create_trial(
            state=state,
            value=final,
            params={"x": x},
            distributions={"x": FloatDistribution(0, 1)},
            intermediate_values={1: report},
        )
    )


def slope_with_reports():
    """Complete trials whose loss is about x, and whose report is ten times their loss."""
    study = optuna.create_study()
    for number in range(12):
        loss = (x := 0.1 + number / 40) + random.Random(number).gauss(0, 0.005)
        add_run(study, x, 10 * loss, loss)
    return study


@pytest.mark.parametrize("pruned_at", [[0.9] * 3, [0.86, 0.88, 0.899, 0.901, 0.92, 0.94]])
def test_pruned_retests_and_neighbours_count_against_a_lucky_run(pruned_at):
    study = slope_with_reports()
    add_run(study, 0.9, 0.5, 0.05)
    for number, x in enumerate(pruned_at):
        add_run(study, x, 10 * x + number / 50)
    assert recommend(study).params["x"] < 0.2
    assert {suspect.trial_id for suspect in suspects(study)} <= {12}  # and no pruned trial


def test_a_pruned_trial_implies_a_score_on_the_scale_of_the_final_ones():
    study = slope_with_reports()
    complete, first = study.trials, study.trials[0]
    for x, report in (0.9, 9.0), (0.05, 0.5), (0.1, first.intermediate_values[1] - 0.1):
        add_run(study, x, report)
    poor, promising, retest = (implied_score(t, complete, -1) for t in study.trials[12:])
    assert poor == pytest.approx(0.9)
    assert promising == sorted(trial.value for trial in complete)[6]
    assert retest == pytest.approx(first.value - 0.01)  # a tie would pass for a fixed seed


def test_a_configuration_that_was_only_pruned_is_never_the_pick():
    study = optuna.create_study()
    add_run(study, 0.5, 1.0, 1.0)
    for _ in range(4):
        add_run(study, 0.2, 1.0)
    for loss in 2.0, 2.1:
        add_run(study, 0.5, loss, loss)
    assert (recommend(study).params, recommend(study).n_scores) == ({"x": 0.5}, 3)


@pytest.mark.parametrize("refusal", [optuna.TrialPruned, MemoryError])
@usually
def test_an_early_refusal_leaves_no_later_parameter_untuned(refusal, seed):
    def objective(trial):
        if trial.suggest_int("width", 32, 512, step=16) % trial.suggest_int("heads", 1, 12):
            raise refusal
        return bowl(trial)

    study = new_study(seed=seed)
    study.optimize(objective, 40, catch=MemoryError)
    params = recommend(study).params
    assert (params["x"], params["y"]) == pytest.approx((0.3, 0.6), abs=0.15)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("bad", [-math.inf, *slow(math.nan, math.inf, MemoryError)])
@usually
def test_failures_never_win_and_their_region_is_left(bad, seed):
    def objective(trial):
        if trial.suggest_float("x", 0, 1) <= 0.6:
            return bowl(trial)
        if bad is MemoryError:
            raise bad
        return bad

    study = optimised(objective, seed=seed)
    assert distance(recommend(study).params) < 0.12
    assert sum(trial.params["x"] > 0.6 for trial in study.trials[-25:]) <= 4


@pytest.mark.slow
@pytest.mark.skipif(not hasattr(optuna.Trial, "set_constraint"), reason="needs Optuna 5")
@usually
def test_a_small_feasible_region_is_found_and_honoured(seed):
    def objective(trial):
        loss = bowl(trial)
        trial.set_constraint("near", math.dist(trial.params.values(), (0.8, 0.2)) - 0.06)
        return loss

    assert math.dist(recommend(optimised(objective, 70, seed)).params.values(), (0.8, 0.2)) <= 0.06


def test_the_worker_attribute_names_the_worker():
    def objective(trial):
        trial.set_user_attr("worker", trial.number % 4)
        loss = bowl(trial)
        return 0.2 * random.Random(trial.number).random() if trial.number % 4 == 1 else loss

    study = new_study()
    for params in plan(80):
        study.enqueue_trial(params)
    study.optimize(objective, 80)
    found = suspects(study)
    assert {suspect.trial_id % 4 for suspect in found} == {1}
    assert "worker 1" in found[0].reason


@usually
def test_threads_share_the_sampler(seed):
    study = new_study(seed)
    study.optimize(bowl, 40, n_jobs=4)
    assert distance(recommend(study).params) < 0.12


def test_a_pickled_study_goes_on_alike():
    study = optimised(bowl, 30)
    copy = pickle.loads(pickle.dumps(study))
    for each in study, copy:
        each.optimize(bowl, 5)
    for ours, theirs in zip(study.trials, copy.trials, strict=True):
        assert ours.params == pytest.approx(theirs.params)


@pytest.mark.quick
def test_one_sampler_serves_a_second_study_afresh():
    first = optimised(bowl, 8, study_name="same")
    second = optuna.create_study(sampler=first.sampler, study_name="same")
    second.optimize(bowl, 8)
    assert [trial.params for trial in second.trials] == [trial.params for trial in first.trials]


@pytest.mark.parametrize("ahead", [1, 30])
def test_a_copy_of_the_study_is_followed_by_its_own_trials(ahead):
    def moved(trial):
        return math.dist([trial.suggest_float(name, 0, 1) for name in "xy"], (0.9, 0.1)) ** 2

    stores = [optuna.storages.InMemoryStorage() for _ in range(2)]
    first = optimised(bowl, 2, storage=stores[0], study_name="same")
    optuna.copy_study(from_study_name="same", from_storage=stores[0], to_storage=stores[1])
    first.optimize(bowl, 30)
    second = optuna.load_study(study_name="same", storage=stores[1])
    second.optimize(moved, ahead)
    fresh = pickle.loads(pickle.dumps(second))
    second.sampler, fresh.sampler = first.sampler, RobustLipschitzSampler(seed=0)
    for study in second, fresh:
        study.optimize(moved, 10)
    assert [trial.params for trial in second.trials] == [trial.params for trial in fresh.trials]


def warm_started(old_objective, objective, trials=40, seed=0):
    old = optuna.create_study(sampler=optuna.samplers.RandomSampler(0))
    old.optimize(old_objective, 40)
    study = new_study(seed)
    study.add_trials(old.trials)
    study.optimize(objective, trials)
    return study


@pytest.mark.parametrize(
    ("old", "new", "best"),
    [
        (["sgd", "adam"], ["lion", "adam", "sgd"], "lion"),
        *slow(
            (["sgd", "adam", "lion"], ["lion", "sgd"], "lion"),
            (["lion", "sgd", "adam"], ["sgd", "adam"], "adam"),
            (["sgd", "adam"], ["lion"], "lion"),
        ),
    ],
)
@usually
def test_choices_are_known_by_value_in_trials_of_other_lists(old, new, best, seed):
    losses = {"sgd": 0.9, "adam": 0.5, "lion": 0.1}

    def objective(choices):
        return lambda trial: bowl(trial) + losses[trial.suggest_categorical("opt", choices)]

    study = warm_started(objective(old), objective(new), seed=seed)
    assert sum(trial.params["opt"] == best for trial in study.trials[-20:]) >= 14
    pick = recommend(study)
    assert pick.params["opt"] == best
    assert pick.score == pytest.approx(losses[best] + 0.25, abs=0.06)
    assert suspects(study) == []


FORMS = {
    "linear": lambda trial: trial.suggest_float("n", 1, 100),
    "log": lambda trial: trial.suggest_float("n", 1, 100, log=True),
    "whole": lambda trial: trial.suggest_int("n", 1, 100),
    "listed": lambda trial: trial.suggest_categorical("n", [1, 10, 100]),
    "or a word": lambda trial: trial.suggest_categorical("n", ["auto", 10, None]),
}


@pytest.mark.parametrize(
    ("old", "new"),
    slow_but(list(itertools.permutations(FORMS, 2)), ("whole", "log"), ("or a word", "listed")),
)
@usually
def test_a_warm_start_may_have_had_another_kind_of_distribution(old, new, seed):
    def objective(form):
        return lambda t: 2 if (n := FORMS[form](t)) in ("auto", None) else abs(math.log10(n) - 1)

    study = warm_started(objective(old), objective(new), 12, seed)
    assert recommend(study).params["n"] == pytest.approx(10, abs=2)


@pytest.mark.filterwarnings("ignore:Choices for a categorical")
@pytest.mark.parametrize("kind", [*slow("sqlite"), "journal"])
@usually
def test_tuples_are_tuned_although_the_storage_returns_lists(kind, tmp_path, builds, seed):
    def objective(trial):
        layers = trial.suggest_categorical("layers", [(64,), (64, (8, 8)), (32, 32, 32)])
        given.append(layers)
        return bowl(trial) + abs(len(layers) - 2)

    given, address = [], f"{'sqlite:///' * (kind == 'sqlite')}{tmp_path}/optuna.data"
    builds.clear()
    study = open_shared(address, seed)
    study.optimize(objective, 40)
    assert len(builds) < 8
    assert {type(layers) for layers in given} == {tuple}
    assert given[-15:].count((64, (8, 8))) >= 9  # chance gives 5
    assert len(recommend(study).params["layers"]) == 2


@pytest.mark.parametrize(
    "options",
    [
        {"low": -(2**63), "high": 2**63 - 1},
        *slow(
            {"low": 0, "high": 2**62},
            {"low": 1, "high": 10**18, "log": True},
            {"low": 1, "high": 3 * 2**58 + 1, "step": 3},
        ),
    ],
)
@usually
def test_a_huge_range_of_integers_is_tuned(options, seed):
    def objective(trial):
        given.append(trial.suggest_int("n", **options))
        if trial.suggest_categorical("branch", [True, False]):
            trial.suggest_float("x", 0, 1)
        return (given[-1] / options["high"] - 0.4) ** 2

    given = []
    study = optimised(objective, 40, seed)
    allowed = range(options["low"], options["high"] + 1, options.get("step", 1))
    assert all(type(n) is int and n in allowed for n in given[1:])  # the first is Optuna's draw
    assert recommend(study).params["n"] / options["high"] == pytest.approx(0.4, abs=0.05)


def test_bad_use_is_named():
    with pytest.raises(ValueError, match="algorithm"):
        RobustLipschitzSampler(algorithm="tpe")
    with pytest.raises(ValueError, match="several objectives"):
        recommend(optuna.create_study(directions=["minimize", "minimize"]))
    with pytest.raises(ValueError, match="nothing to recommend"):
        recommend(new_study())


def open_shared(address, seed=0):
    storage = (
        address if "://" in address else optuna.storages.JournalStorage(JournalFileBackend(address))
    )
    return new_study(seed, storage=storage, study_name="shared", load_if_exists=True)


def work_in_step(address):
    """Each process has a trial open before any samples it: the likeliest way to collide."""
    study = open_shared(address)
    for wave in range(1, 4):
        trial = study.ask()
        while len(study.get_trials(deepcopy=False)) < 4 * wave:
            pass
        study.tell(trial, bowl(trial))


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["journal", "postgres"])
def test_processes_with_one_seed_differ_and_a_resumed_study_does_not_replay(
    kind, tmp_path, request
):
    address = str(tmp_path / "journal.log")
    if kind == "postgres":
        if not os.environ.get("ROBUSTTUNE_TEST_POSTGRES"):
            pytest.skip("set ROBUSTTUNE_TEST_POSTGRES=1; needs PostgreSQL and psycopg2")
        server = postgres_url()
        address = server.__enter__()
        request.addfinalizer(lambda: server.__exit__(None, None, None))
    open_shared(address)
    code = f"from tests.integrations.test_optuna import work_in_step; work_in_step({address!r})"
    processes = [subprocess.Popen([sys.executable, "-c", code]) for _ in range(4)]
    assert [process.wait(120) for process in processes] == [0] * 4
    resumed = open_shared(address)
    resumed.optimize(bowl, 6)
    points = [tuple(trial.params.values()) for trial in resumed.trials]
    assert len(points) == 18
    assert len(set(points[:8])) == 8
    # Unaware of each other, they may then agree on a retest or on a corner, but on nothing else.
    fresh = [point for point in points[8:12] if point not in points[:8] and set(point) - {0, 1}]
    assert len(set(fresh)) == len(fresh)
    assert len(set(points[12:]) - set(points[:12])) >= 2  # The last four may confirm the pick.


def test_an_exported_study_keeps_every_trial(tmp_path):
    space = MIXED | {"shape": rt.Categorical([(1, 2), (3,)]), "n": rt.Int(2, 50, log=True, step=4)}
    tuner = minimise(space, mixed_loss, 12, workers=2)
    tuner.retract(3)
    tuner.ask()
    url = f"sqlite:///{tmp_path}/optuna.db"
    to_study(tuner, url, "exported")
    study = optuna.load_study(study_name="exported", storage=url)
    assert [trial.value for trial in study.trials] == [
        t.score if t.state == "complete" else None for t in tuner.trials
    ]
    assert [study.trials[number].state.name for number in (3, 12)] == ["FAIL", "RUNNING"]
    assert study.trials[1].user_attrs["worker"] == "w1"
    assert study.user_attrs["recommended_params"]["lr"] == tuner.recommend().params["lr"]

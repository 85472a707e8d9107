"""Which trials the sampler gives: retests and their marks, in parallel, and after a resumption."""

import logging
import multiprocessing
import random
import sys

import optuna
import pytest
from optuna.distributions import CategoricalDistribution, IntDistribution
from optuna.storages.journal import JournalFileBackend, JournalStorage

import robusttune_optuna as ro
from tests.fixtures.rates import usually
from tests.integrations.test_optuna import branches
from tests.integrations.test_optuna_best import FAR, NEAR, UNREPEATED, bowl, plain, play
from tests.integrations.test_optuna_pruner import objective_of

pytestmark = pytest.mark.filterwarnings(
    "ignore:Fixed parameter", "ignore:Choices for", "ignore:.*is experimental"
)
SMALL = {
    "cache": CategoricalDistribution(["a", "b", "c"]),
    "shards": IntDistribution(1, 4),
    "block": CategoricalDistribution([16, 32]),
}


def journal(path):
    return JournalStorage(JournalFileBackend(str(path)))


def first_trials(study):
    """For each trial, the first that had its params; None if that is the trial itself."""
    params = [trial.params for trial in study.trials]
    return [
        None if params.index(each) == n else params.index(each) for n, each in enumerate(params)
    ]


def marks(study):
    return [trial.user_attrs.get("retest_of") for trial in study.trials]


def count_distinct(trials):
    return len({repr(sorted(trial.params.items())) for trial in trials})


@pytest.mark.parametrize("is_stored", [False, True])
def test_a_retest_names_its_first_trial_to_the_objective_and_in_the_storage(is_stored, tmp_path):
    def objective(trial):
        layers = trial.suggest_categorical("layers", [(8,), (8, 8)])
        loss = bowl(trial) + len(layers)
        seen.append(trial.user_attrs.get("retest_of"))
        return loss

    study, seen = plain(storage=journal(tmp_path / "j") if is_stored else None), []
    study.optimize(objective, 20)
    ro.confirm(study, objective, 2)
    assert seen == marks(study) == first_trials(study)
    assert ["retest_of" in trial.user_attrs for trial in study.trials] == [
        first is not None for first in seen
    ]
    assert None not in seen[-2:]


def test_an_enqueued_repeat_is_marked_and_the_log_says_so(caplog, monkeypatch):
    monkeypatch.setattr(logging.getLogger("optuna"), "propagate", True)
    with caplog.at_level(logging.INFO, "optuna"):
        study = play(plain(), [NEAR, FAR, NEAR, NEAR])
    lines = [line for line in dict.fromkeys(caplog.messages) if line.startswith("Trial")]
    assert marks(study) == [None, None, 0, 0]
    assert [line.endswith("This was a retest of trial 0.") for line in lines] == [0, 0, 1, 1]


def test_a_trial_that_was_meant_as_a_retest_but_ran_something_new_is_not_marked():
    def objective(trial):
        number = trial.suggest_int("n", 0, 1)
        return number + (trial.suggest_float("new", 0, 1) if trial.number == 2 else 0)

    study = plain()
    study.optimize(objective, 3)
    assert marks(study) == [None] * 3


@pytest.mark.parametrize("seed", range(3))
def test_a_first_batch_has_no_repeats(seed):
    study = plain(seed)
    assert count_distinct([study.ask(SMALL) for _ in range(20)]) == 20


@pytest.mark.parametrize("finished", [0, 8])
def test_workers_that_ask_for_their_parameters_in_turns_get_different_configurations(finished):
    def suggest(trial, name):
        return trial.suggest_int(name, 0, 2)

    first = plain(retests=False)
    first.optimize(lambda trial: sum(suggest(trial, name) for name in "abc"), finished)
    trials = [plain_worker(first, seed).ask() for seed in range(14)]
    for name in "abc":
        for trial in trials:
            suggest(trial, name)
    assert count_distinct(first.trials) == finished + 14


def plain_worker(study, seed):
    sampler = ro.RobustLipschitzSampler(seed, retests=False)
    return optuna.load_study(study_name=None, storage=study._storage, sampler=sampler)


def work_in_step(path, together):
    def objective(trial):
        together.wait()
        return sum((trial.suggest_int(name, 0, 4) - 1) ** 2 for name in "abc")

    sampler = ro.RobustLipschitzSampler(0, retests=False)
    optuna.load_study(study_name=None, storage=journal(path), sampler=sampler).optimize(
        objective, 5
    )


@pytest.mark.skipif(sys.platform != "linux", reason="it forks")
def test_processes_that_propose_at_once_run_different_configurations(tmp_path):
    study, context = plain(storage=journal(tmp_path / "j")), multiprocessing.get_context("fork")
    arguments = tmp_path / "j", context.Barrier(4, timeout=120)
    workers = [context.Process(target=work_in_step, args=arguments) for _ in range(4)]
    for worker in workers:
        worker.start()
    for worker in workers:
        worker.join()
    assert [worker.exitcode for worker in workers] == [0] * 4
    assert count_distinct(study.trials) == 20
    assert study.best_params == ro.recommend(study).params  # in the parent, which ran no trial


def with_a_default(default, first_score, honest):
    """The trial with the enqueued default scores `first_score`, and its retests `honest`."""

    def objective(trial):
        depth, rate = trial.suggest_int("depth", 2, 8), trial.suggest_float("rate", 0, 1, step=0.25)
        loss = 0.2 + 0.01 * (depth - 5) ** 2 + 0.1 * (rate - 0.5) ** 2
        if trial.params == default:
            loss = honest if trial.number else first_score
        return loss + random.Random(trial.number).gauss(0, 0.002)

    return objective


@pytest.mark.parametrize("default", [{"depth": -1, "rate": 0.5}, {"depth": 5, "rate": 0.1}])
@pytest.mark.parametrize("honest", [0.3, 0.18])
@usually
def test_an_enqueued_value_outside_the_space_is_retested_and_wins_only_if_true(
    default, honest, seed
):
    study = plain(seed)
    study.enqueue_trial(default)
    study.optimize(with_a_default(default, 0.18, honest), 24)
    assert 1 <= marks(study).count(0) <= 2
    assert (study.best_params == default) == (honest < 0.2)


def test_a_value_outside_the_space_that_cannot_be_given_again_does_not_use_up_the_study():
    def objective(trial):
        return bowl(trial) - (trial.suggest_int("only", 1, 1) - 1) * 0.1

    study = play(play(plain(), [NEAR | {"only": 2}], objective), UNREPEATED[:10], objective)
    study.optimize(objective, 12)
    assert 1 <= sum(trial.params == NEAR | {"only": 1} for trial in study.trials) <= 4


def wide_bowl(trial):
    return sum((trial.suggest_float(name, 0, 1) - 0.3) ** 2 for name in "abcd")


def in_batches(study, objective, n_trials):
    for _ in range(n_trials // 2):
        trials = study.ask(), study.ask()
        for trial, value in reversed([(trial, objective(trial)) for trial in trials]):
            study.tell(trial, value)


def by_optimize(study, objective, n_trials):
    study.optimize(objective, n_trials)


@pytest.mark.parametrize(
    ("objective", "run", "options", "pruner"),
    [
        (bowl, in_batches, {}, None),
        (wide_bowl, by_optimize, {}, None),
        (wide_bowl, by_optimize, {"algorithm": "bob"}, None),
        (wide_bowl, by_optimize, {"guided": False}, None),
        (branches, by_optimize, {}, None),
        (objective_of(), by_optimize, {}, lambda: ro.RobustPruner(total_steps=600)),
    ],
)
def test_a_resumed_study_has_the_trials_of_an_unbroken_one(objective, run, options, pruner):
    def params_after(calls, seed):
        storage = optuna.storages.InMemoryStorage()
        for n_trials in calls:
            study = optuna.create_study(
                storage=storage,
                study_name="resumed",
                load_if_exists=True,
                sampler=ro.RobustLipschitzSampler(seed, n_trials=30, **options),
                pruner=pruner and pruner(),
            )
            run(study, objective, n_trials)
        return [trial.params for trial in study.trials]

    for seed in range(2):
        assert params_after([4, 10, 6, 10], seed) == params_after([30], seed)

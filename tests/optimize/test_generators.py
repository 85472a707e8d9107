"""Objectives that yield a score per step."""

import math
import multiprocessing
import os
import threading
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from itertools import count

import pytest

import robusttune as rt
from tests.fixtures.marks import slow
from tests.fixtures.rates import usually
from tests.fixtures.studies import PLANE, bowl
from tests.fixtures.training import (
    STEPS,
    assert_stopped_and_closed,
    for_a_while,
    leaving_a_note,
    losses,
    new_tuner,
    overfitting,
    states,
    train,
    yielding,
)


def test_it_gives_the_trials_of_a_loop_by_hand():
    tuner = new_tuner(300)
    assert tuner.optimize(yielding) == train(new_tuner(300)).recommend()
    finished = tuner.n_finished
    tuner.optimize(yielding)
    assert tuner.n_finished == finished
    assert 300 <= tuner.steps_spent < 300 + STEPS


@pytest.mark.quick
def test_threads(tmp_path):
    tuner = new_tuner(700)
    tuner.optimize(partial(leaving_a_note, tmp_path), n_jobs=3)
    assert_stopped_and_closed(tuner, tmp_path, jobs=3)


@pytest.mark.parametrize("method", ["fork", *slow("spawn")])
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_process_pool(tmp_path, method):
    tuner = new_tuner(700, storage=tmp_path / "study.db")
    with ProcessPoolExecutor(2, multiprocessing.get_context(method)) as pool:
        tuner.optimize(partial(leaving_a_note, tmp_path), executor=pool)
    assert_stopped_and_closed(tuner, tmp_path, jobs=2)
    assert all(str(os.getpid()) not in name.split(":") for name in tuner.workers())
    assert None not in {trial.worker for trial in tuner.trials}


def test_the_first_budget_to_run_out_ends_the_study():
    tuner = new_tuner(5000, n_trials=12)
    tuner.optimize(yielding)
    assert len(tuner.trials) == 12


@usually
def test_a_budget_in_steps_or_time_stops_more_than_one_in_trials(clock, seed):
    in_trials, in_steps = new_tuner(None, seed=seed), new_tuner(10**6, seed=seed)
    for tuner in in_trials, in_steps:
        tuner.optimize(yielding, n_trials=25)
    in_time = for_a_while(new_tuner(None, seed=seed), clock, steps=in_trials.steps_spent)
    assert in_time.n_finished > 26
    assert in_steps.steps_spent < 0.95 * in_trials.steps_spent
    assert not any(trial.is_retest and trial.state == "stopped" for trial in in_trials.trials)


def test_a_timeout_still_counts_after_another_worker_changes_an_option(tmp_path, clock):
    def curve(trial):
        new_tuner(None, storage=tmp_path / "study.db", warmup=1)
        return losses(trial)

    changed = new_tuner(None, storage=tmp_path / "study.db")
    plain = for_a_while(new_tuner(None, warmup=1), clock)
    assert for_a_while(changed, clock, curve).trials == plain.trials


@pytest.mark.parametrize("count", [STEPS, STEPS + 1])
def test_runs_that_count_from_0_in_threads(count):
    tuner = new_tuner(300)
    tuner.optimize(lambda trial: enumerate(losses(trial, count)), n_jobs=3)
    assert set(states(tuner)) == {"complete", "stopped"}
    complete = [trial for trial in tuner.trials if trial.state == "complete"]
    assert all(trial.reports[-1] == (count - 1, trial.score) for trial in complete)


def test_a_run_from_0_fails_if_it_raises_in_what_seemed_its_last_step():
    def objective(trial):
        yield from enumerate(losses(trial))
        if trial.id == 1:
            raise MemoryError("no room")
        return 0.5

    tuner = new_tuner(None)
    tuner.optimize(objective, n_trials=2)
    assert [(t.score, t.error) for t in tuner.trials] == [
        (0.5, None),
        (None, "MemoryError: no room"),
    ]


def test_a_warm_up_and_the_best_checkpoint_under_a_cap():
    def objective(trial):
        yield math.nan
        yield from overfitting(trial)
        yield -1.0

    trial = only_trial(objective, steps=1000, warmup=1, run_score="best")
    assert (trial.score, trial.reports[0][0]) == (min(overfitting(trial)), 2)


def only_trial(objective, **options):
    tuner = new_tuner(None, **options)
    tuner.optimize(objective, n_trials=1)
    return tuner.trial(0)


def test_a_run_that_ends_by_itself_scores_what_it_returns_or_else_its_last():
    def returning(trial):
        yield from (0.5, 0.3, 0.4)
        return 0.3

    assert only_trial(returning).score == 0.3
    assert only_trial(lambda trial: iter([0.5, 0.3, 0.4])).score == 0.4
    assert only_trial(lambda trial: 0.7).score == 0.7


def test_it_may_name_its_steps_and_need_not_end():
    trial = only_trial(lambda trial: ((100 * n, 1 / n) for n in count(1)), steps=300)
    assert (trial.state, trial.reports) == ("complete", ((100, 1), (200, 1 / 2), (300, 1 / 3)))


@pytest.mark.parametrize(
    ("items", "message"),
    [([], "without yielding"), (["0.5"], "must be a number"), ([(2, 1), (1, 1)], "goes back")],
)
def test_a_bad_item_fails_the_trial(items, message):
    with pytest.raises((TypeError, ValueError), match=message):
        only_trial(lambda trial: iter(items))


def test_a_study_without_steps_names_the_option():
    with pytest.raises(TypeError, match="steps="):
        rt.Tuner(PLANE, "minimize", n_trials=20).optimize(yielding)


def test_an_exception_fails_a_run_but_not_one_that_is_over():
    def objective(trial):
        try:
            for step, loss in enumerate(losses(trial)):
                if (trial.id, step) == (1, 1):
                    raise MemoryError
                yield loss
        except GeneratorExit:
            raise OSError("the clean-up went wrong") from None

    tuner = new_tuner(150)
    tuner.optimize(objective)
    assert [t.id for t in tuner.trials if t.state == "failed"] == [1]
    assert set(states(tuner)) == {"complete", "stopped", "failed"}


def test_an_interruption_closes_the_other_runs_and_retracts_them():
    closed, started = threading.Event(), threading.Event()

    def objective(trial):
        if trial.id:
            started.wait(30)
            raise KeyboardInterrupt
        try:
            while True:
                yield bowl(trial)
                started.set()
                time.sleep(0.01)
        finally:
            closed.set()

    tuner = new_tuner(None, steps=10**6)
    with pytest.raises(KeyboardInterrupt):
        tuner.optimize(objective, n_jobs=2, n_trials=2)
    assert closed.wait(30)
    assert states(tuner) == ["retracted"] * 2


def test_trouble_with_the_file_ends_the_study_and_fails_no_trial(tmp_path):
    def objective(trial):
        yield 0.5
        (tmp_path / "study.db").rename(tmp_path / "moved.db")
        yield 0.4

    tuner = new_tuner(storage=tmp_path / "study.db")
    with pytest.raises(rt.StorageError):
        tuner.optimize(objective)
    assert states(rt.load(tmp_path / "moved.db")) == ["running"]

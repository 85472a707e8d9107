import math
import os
import pickle
import pty
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from multiprocessing import get_context

import numpy as np
import pytest

import robusttune as rt
from tests.fixtures.rates import usually
from tests.fixtures.studies import LINE, PLANE, bowl, distance


@pytest.mark.quick
def test_it_spends_the_budget_once_and_more_on_request():
    tuner = rt.Tuner(PLANE, "minimize", n_trials=20, seed=0)
    assert tuner.optimize(bowl) == tuner.recommend() == tuner.optimize(bowl)
    tuner.optimize(bowl, n_trials=5)
    assert len(tuner.trials) == 25


@usually
def test_a_short_study_ends_with_a_good_and_confirmed_pick(seed):
    best = rt.Tuner(PLANE, "minimize", n_trials=40, seed=seed).optimize(bowl)
    assert best.confirmed
    assert distance(best.params) < 0.12


def test_an_exception_fails_only_its_trial():
    def objective(trial):
        if trial.id == 1 or trial.params["x"] > 0.6:
            raise MemoryError("too large")
        return bowl(trial)

    tuner = rt.Tuner(LINE, "minimize", n_trials=30, seed=0)
    assert distance(tuner.optimize(objective).params) < 0.12
    assert {t.error for t in tuner.trials if t.state == "failed"} == {"MemoryError: too large"}


@pytest.mark.parametrize(("n_trials", "n_jobs"), [(3, 1), (100, 1), (100, 3)])
@pytest.mark.parametrize(
    ("objective", "error"), [(lambda t: t.params["typo"], KeyError), (lambda t: "0.5", TypeError)]
)
def test_a_broken_objective_stops_with_its_error(n_trials, n_jobs, objective, error):
    tuner = rt.Tuner(LINE, "minimize", n_trials=n_trials)
    with pytest.raises(error):
        tuner.optimize(objective, n_jobs)
    assert len(tuner.trials) <= 11


@pytest.mark.parametrize("result", ["0.5", np.ones(3), [0.5], (0.5, 0.1), {"score": "high"}])
def test_a_first_result_that_is_no_score_is_refused_at_once_and_costs_no_trial(result):
    tuner = rt.Tuner(LINE, "minimize", n_trials=20)
    with pytest.raises(TypeError, match="must be a number"):
        tuner.optimize(lambda trial: result)
    assert [trial.state for trial in tuner.trials] == ["retracted"]


def test_an_objective_that_returns_nothing_is_told_so_at_its_first_trial(caplog):
    tuner, logged = rt.Tuner(LINE, "minimize", n_trials=100), []
    with pytest.raises(ValueError, match="returned None"):
        tuner.optimize(lambda trial: logged.append(caplog.text))
    assert "trial 0 failed: ValueError: the objective returned None" in logged[1]
    assert len(tuner.trials) == 8


def test_none_from_some_trials_fails_only_those():
    tuner = rt.Tuner(LINE, "minimize", n_trials=14)
    tuner.optimize(lambda trial: None if trial.id < 3 else bowl(trial))
    assert [trial.state for trial in tuner.trials] == ["failed"] * 3 + ["complete"] * 11


def test_an_objective_may_tell_its_own_trials_and_return_nothing():
    tuner = rt.Tuner(LINE, "minimize", n_trials=10)
    tuner.optimize(lambda trial: tuner.tell(trial, bowl(trial)))
    assert [trial.state for trial in tuner.trials] == ["complete"] * 10


@pytest.mark.parametrize(
    ("options", "result", "words"),
    [
        ({}, lambda trial: 0.5, "all have the same score, 0.5;"),
        ({}, lambda trial: {"score": 0.5, "seconds": trial.id}, "the same score, 0.5;"),
        ({"steps": 2}, lambda trial: iter([0.7, 0.5]), "the same score, 0.5;"),
        ({}, lambda trial: math.nan, "configurations has a finite score"),
    ],
)
def test_equal_first_scores_are_logged_once_and_the_study_goes_on(options, result, words, caplog):
    def objective(trial):
        return bowl(trial) if caplog.messages else result(trial)

    tuner = rt.Tuner(PLANE, "minimize", n_trials=25, seed=0, **options)
    tuner.optimize(objective)
    (message,) = caplog.messages
    assert words in message
    assert tuner.n_finished == 25
    flat = [trial for trial in tuner.trials if trial.score in (0.5, None)]
    assert len({tuple(trial.params.values()) for trial in flat}) == 5


def test_a_plateau_is_not_logged_once_any_score_of_the_study_differs(caplog):
    tuner = rt.Tuner(PLANE, "minimize", n_trials=15, seed=0)
    tuner.add({"x": 0.1, "y": 0.1}, 0.4)
    tuner.optimize(lambda trial: 0.5)
    assert caplog.messages == []


@pytest.mark.parametrize(
    ("options", "message"),
    [({}, "never end"), ({"n_trials": 1, "n_jobs": 0}, "n_jobs"), ({"timeout": -1}, "timeout")],
)
def test_bad_options(options, message):
    with pytest.raises(ValueError, match=message):
        rt.Tuner(LINE, "minimize").optimize(bowl, **options)


@pytest.mark.parametrize("own_executor", [False, True])
def test_a_slow_trial_holds_up_no_other(own_executor):
    last_started = threading.Event()

    def objective(trial):
        if trial.id == 24:
            last_started.set()
        return bowl(trial) if trial.id or last_started.wait(60) else None

    tuner = rt.Tuner(PLANE, "minimize", n_trials=25)
    with ThreadPoolExecutor(2) as threads:
        tuner.optimize(objective, **{"executor": threads} if own_executor else {"n_jobs": 2})
    assert [trial.state for trial in tuner.trials] == ["complete"] * 25


def report_process(trial):
    time.sleep(0.01)
    return os.getpid()


def test_a_score_is_attributed_to_the_process_that_ran_it():
    tuner = rt.Tuner(LINE, "minimize", n_trials=12)
    with ProcessPoolExecutor(2, get_context("spawn")) as processes:
        tuner.optimize(report_process, executor=processes)
    assert all(trial.worker.endswith(f":{trial.score:.0f}") for trial in tuner.trials)


def test_a_time_limit_starts_no_more_trials_and_leases_are_renewed():
    tuner = rt.Tuner(LINE, "minimize", lease=0.6)
    tuner.ask()  # the first ask of a process is slow
    tuner.optimize(lambda trial: time.sleep(1.5) or len(tuner.running), timeout=1)
    assert [trial.score for trial in tuner.trials] == [None, 1]


@pytest.mark.parametrize("n_jobs", [1, 3])
def test_ctrl_c_keeps_what_finished(n_jobs):
    def objective(trial):
        if trial.id == 12:
            raise KeyboardInterrupt
        return bowl(trial)

    tuner = rt.Tuner(LINE, "minimize", n_trials=200)
    with pytest.raises(KeyboardInterrupt):
        tuner.optimize(objective, n_jobs)
    assert tuner.n_finished >= 10
    assert {trial.state for trial in tuner.trials} == {"complete", "retracted"}


def test_the_progress_bar_shows_on_a_terminal_only():
    code = (
        "import robusttune as rt;"
        "rt.Tuner({'x': rt.Float(0, 1)}, 'minimize', n_trials=4).optimize(lambda t: t.id)"
    )
    assert subprocess.run([sys.executable, "-c", code], capture_output=True).stderr == b""
    screen, terminal = pty.openpty()
    subprocess.run([sys.executable, "-c", code], stderr=terminal, check=True)
    assert b"4/4" in os.read(screen, 65536)


class Diverged(Exception):
    def __init__(self, epoch, loss):  # pickles, but does not load
        super().__init__(f"loss {loss} at epoch {epoch}")


def diverge(trial):
    if trial.id == 1:
        raise Diverged(7, 1e9)
    if trial.id == 2:
        raise ValueError("held", threading.Lock())
    return bowl(trial)


def test_an_exception_that_does_not_pickle_fails_only_its_trial():
    tuner = rt.Tuner(LINE, "minimize", n_trials=6)
    with ProcessPoolExecutor(2, get_context("spawn")) as processes:
        tuner.optimize(diverge, executor=processes)
        with pytest.raises(KeyError, match="'x'") as raised:
            rt.Tuner({"z": rt.Float(0, 1)}, "minimize", n_trials=2).optimize(bowl, 1, processes)
    assert "in bowl" in raised.value.__notes__[0]
    assert tuner.trial(1).error == "Diverged: loss 1000000000.0 at epoch 7"
    assert tuner.trial(2).error.startswith("ValueError: ('held'")
    assert [trial.state for trial in tuner.trials].count("complete") == 4


def kill_the_pool(trial):
    if trial.id == 3:
        os.kill(os.getpid(), signal.SIGKILL)
    if trial.id == 2:
        time.sleep(60)
    return bowl(trial)


@pytest.mark.parametrize(
    ("objective", "error", "finished"),
    [(kill_the_pool, BrokenProcessPool, 2), (lambda trial: 1, pickle.PicklingError, 0)],
)
def test_what_the_executor_loses_is_no_failed_configuration(objective, error, finished):
    tuner = rt.Tuner(LINE, "minimize", n_trials=50)
    with ProcessPoolExecutor(2, get_context("spawn")) as processes, pytest.raises(error):
        tuner.optimize(objective, executor=processes)
    states = [trial.state for trial in tuner.trials]
    assert set(states) <= {"complete", "retracted"}
    assert tuner.n_finished <= finished < len(states)


def test_all_cores_means_those_that_the_process_may_use():
    allowed, threads = os.sched_getaffinity(0), set()
    os.sched_setaffinity(0, {min(allowed)})
    try:
        tuner = rt.Tuner(LINE, "minimize", n_trials=4)
        tuner.optimize(lambda trial: threads.add(threading.get_ident()) or 1, n_jobs=-1)
    finally:
        os.sched_setaffinity(0, allowed)
    assert threads == {threading.get_ident()}


def test_a_warning_points_at_the_line_that_called_optimize():
    tuner = rt.Tuner(LINE, "maximize", n_trials=25, seed=0)
    for x in 7, 2, 9, 4, 10, 0, 6, 3, 8, 1, 5, 9.5, 9.9:
        tuner.add({"x": x / 10}, x / 10)
    with pytest.warns(UserWarning, match="upper bound") as caught:
        tuner.optimize(lambda trial: trial.params["x"])
    assert caught[0].filename == __file__

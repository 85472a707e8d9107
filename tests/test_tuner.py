"""The contract of ask, tell, add and retract."""

import math
import pickle
import random
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
import threadpoolctl

import robusttune as rt
from robusttune.common.blas import single_threaded
from tests.fixtures.histories import recorded
from tests.fixtures.marks import slow
from tests.fixtures.rates import usually
from tests.fixtures.studies import LINE, MIXED, PLANE, bowl, distance, minimise, mixed_loss, run


def asked(tuner):
    return [trial.params for trial in tuner.trials]


@pytest.mark.quick
def test_a_seed_fixes_the_trials():
    first, again, other = (minimise(MIXED, mixed_loss, 30, seed) for seed in (1, 1, 2))
    assert first.trials == again.trials
    assert asked(first) != asked(other)
    assert len({trial.seed for trial in first.trials}) == 30


@pytest.mark.parametrize("algorithm", ["rmel", *slow("bob")])
def test_shifting_or_rescaling_scores_changes_no_trial(algorithm):
    def tuned(scale, shift):
        return minimise(PLANE, lambda trial: scale * bowl(trial) + shift, 40, algorithm=algorithm)

    plain = tuned(1, 0)
    for scale, shift in (1e-9, 0), (1e12, 0), (3, -1000), (1e-3, 0.99):
        moved = tuned(scale, shift)
        assert asked(moved) == asked(plain)
        assert moved.recommend().score == pytest.approx(scale * plain.recommend().score + shift)


def test_maximising_mirrors_minimising():
    low = minimise(PLANE, bowl, 30)
    high = run(rt.Tuner(PLANE, "maximize", n_trials=30, seed=0), lambda trial: -bowl(trial), 30)
    assert asked(high) == asked(low)
    assert high.recommend().interval == tuple(-end for end in reversed(low.recommend().interval))


def test_reading_does_not_change_the_search():
    watched = rt.Tuner(PLANE, "minimize", n_trials=40, seed=0)
    for _ in range(40):
        run(watched, bowl, 1).recommend()
        watched.suspects()
    assert watched.trials == minimise(PLANE, bowl, 40).trials


def in_waves(algorithm, seed):
    tuner, waves = rt.Tuner(PLANE, "minimize", n_trials=96, seed=seed, algorithm=algorithm), []
    for _ in range(4):
        waves.append([tuner.ask() for _ in range(24)])
        for trial in random.Random(0).sample(waves[-1], 24):
            tuner.tell(trial.id, bowl(trial))
    return tuner, waves


@pytest.mark.parametrize("algorithm", ["rmel", "bob"])
def test_many_open_trials_told_in_any_order(algorithm):
    tuner, waves = in_waves(algorithm, seed=0)
    for wave in waves:
        fresh = [tuple(trial.params.values()) for trial in wave if not trial.is_retest]
        assert len(set(fresh)) == len(fresh)
    assert all(trial.score == bowl(trial) for trial in tuner.trials)


@pytest.mark.slow
@pytest.mark.parametrize("algorithm", ["rmel", "bob"])
@usually
def test_waves_of_open_trials_find_the_optimum(algorithm, seed):
    assert distance(in_waves(algorithm, seed)[0].recommend().params) < 0.12


def test_a_first_retest_goes_to_another_worker():
    trials = minimise(PLANE, bowl, 60, workers=3).trials
    workers = {}
    for trial in trials:
        earlier = workers.setdefault(tuple(trial.params.values()), [])
        assert trial.is_retest == bool(earlier)
        assert earlier != [trial.worker]
        earlier.append(trial.worker)
    assert any(trial.is_retest for trial in trials)


@pytest.mark.slow
@usually
def test_a_fair_share_of_a_noisy_study_goes_to_retests(seed):
    assert sum(t.is_retest for t in minimise(PLANE, bowl, 100, seed, workers=3).trials) >= 8


def test_the_blas_setting_is_back_when_the_first_thread_in_is_the_first_out():
    inside, leave = threading.Event(), threading.Event()

    def second():
        with single_threaded():
            inside.set()
            leave.wait(30)

    with threadpoolctl.threadpool_limits(2, "blas"), ThreadPoolExecutor(2) as threads:
        # Newer threadpoolctl lets only one thread set limits until this is cleared.
        getattr(threadpoolctl.OpenBLASController, "clear_controlling_thread", lambda: None)()
        with single_threaded():
            waiting = threads.submit(second)
            inside.wait(30)
        leave.set()
        waiting.result()
        blas = [pool for pool in threadpoolctl.threadpool_info() if pool["user_api"] == "blas"]
        assert {pool["num_threads"] for pool in blas} == {2}


def test_threads_share_a_tuner_and_keep_their_blas_setting():
    tuner = rt.Tuner(PLANE, "minimize", seed=0)
    with threadpoolctl.threadpool_limits(2, "blas"):
        with ThreadPoolExecutor(6) as threads:
            list(threads.map(lambda _: run(tuner, bowl, 6), range(6)))
        blas = [pool for pool in threadpoolctl.threadpool_info() if pool["user_api"] == "blas"]
        assert {pool["num_threads"] for pool in blas} == {2}
    assert [trial.id for trial in tuner.trials] == list(range(36))
    assert all(trial.score == bowl(trial) for trial in tuner.trials)


class Tensor:
    """Like TensorFlow's, it has a shape and no `item`."""

    shape = (1,)

    def __array__(self, dtype=None, copy=None):
        return np.ones(1)


NUMBERS = [1, np.float32(1), np.float64(1), np.int8(1), True, np.True_]
ARRAYS = [np.array(1.0), np.ones(1), np.ones((1, 1)), np.ma.ones(1), pd.Series([1]), Tensor()]


@pytest.mark.parametrize("masked", [np.ma.masked, np.ma.array([0.0], mask=True)])
def test_a_masked_value_is_no_number(masked):
    tuner = rt.Tuner(LINE, "minimize", steps=3)
    tuner.tell(tuner.ask(), masked)
    tuner.tell(tuner.ask(), {"score": masked})
    tuner.tell_step(tuner.ask(), 1, masked)
    tuner.add({"x": 0.5}, masked)
    assert [trial.state for trial in tuner.trials] == ["failed"] * 4
    with pytest.raises(ValueError, match="nan"):
        tuner.tell_step(tuner.ask(), masked, 1.0)


@pytest.mark.parametrize("score", [*NUMBERS, *ARRAYS])
def test_any_kind_of_number_is_a_score_and_counts_once(score):
    tuner = rt.Tuner(LINE, "minimize")
    trial = tuner.ask()
    tuner.tell(trial, score)
    tuner.tell(np.int64(trial.id), 1.0)
    assert type(tuner.trials[0].score) is float
    assert tuner.recommend().n_scores == 1


@pytest.mark.quick
@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda tuner: tuner.tell(7, 1.0), "unknown trial 7"),
        (lambda tuner: tuner.tell(-1, 1.0), "unknown trial -1"),
        (lambda tuner: tuner.tell("1", 1.0), "a Trial or its id"),
        (lambda tuner: tuner.tell(rt.Tuner(LINE, "minimize", seed=9).ask(), 1), "another study"),
        (lambda tuner: tuner.tell(1, "0.5"), "must be a number"),
        (lambda tuner: tuner.tell(1, np.array([1.0, 2.0])), "must be a number"),
        (lambda tuner: tuner.tell(1, 1j), "must be a number"),
        (lambda tuner: tuner.tell(0, 2.0), "already has the score 1.0"),
        (lambda tuner: tuner.tell(0, None), "already has the score 1.0"),
        (lambda tuner: tuner.retract(7), "unknown trial 7"),
        (lambda tuner: tuner.ask(worker=3), "worker must be a str"),
        (lambda tuner: tuner.add({}, 1.0), "lacks 'x'"),
        (lambda tuner: tuner.add({"x": 2}, 1.0), "'x': 2 is not a value"),
        (lambda tuner: tuner.add({"x": 0, "z": 1}, 1.0), "unknown parameter 'z'"),
    ],
)
def test_a_bad_call_names_its_fault_and_changes_nothing(call, message):
    tuner = rt.Tuner(LINE, "minimize", seed=0)
    tuner.tell(tuner.ask(), 1.0)
    tuner.ask()
    before = tuner.trials
    with pytest.raises((TypeError, ValueError), match=message):
        call(tuner)
    assert tuner.trials == before


@pytest.mark.parametrize(
    "options",
    [
        {"direction": "max"},
        {"n_trials": 0},
        {"seed": 1.5},
        {"algorithm": "tpe"},
        {"guided": "yes"},
        {"corruption_budget": 3},
        {"lease": 0},
    ],
)
def test_a_bad_option_is_named(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        rt.Tuner(LINE, **{"direction": "minimize"} | options)


def test_there_is_no_recommendation_without_a_score():
    tuner = rt.Tuner(LINE, "minimize")
    assert (tuner.suspects(), tuner.workers()) == ([], {})
    with pytest.raises(ValueError, match="no trial has a score"):
        tuner.recommend()
    for score in (None, math.nan, math.inf, -math.inf):
        tuner.tell(tuner.ask(), score)
    assert {trial.state for trial in tuner.trials} == {"failed"}
    with pytest.raises(ValueError, match="all 4 finished trials failed"):
        tuner.recommend()


def test_a_retracted_score_leaves_no_trace():
    results = [(trial.params, trial.score) for trial in recorded(bowl, 40).trials]
    clean, corrected = (rt.Tuner(PLANE, "minimize", seed=0) for _ in range(2))
    wrong = [corrected.add({"x": 0.9, "y": 0.1}, 0.001 * turn) for turn in range(3)]
    for params, score in results:
        clean.add(params, score)
        corrected.add(params, score)
    assert corrected.recommend().params == wrong[0].params
    for trial in wrong:
        corrected.retract(trial)
    assert corrected.trials[0].state == "retracted"
    assert corrected.recommend().interval == clean.recommend().interval


def test_given_params_are_used():
    tuner = rt.Tuner(MIXED, "minimize", seed=0)
    for _ in range(20):
        trial = tuner.ask(params={"optimizer": "sgd", "depth": 3})
        assert (trial.params["depth"], len(trial.params)) == (3, 5)
        tuner.tell(trial, mixed_loss(trial))
    assert tuner.ask(params=trial.params).is_retest


@pytest.mark.quick
def test_a_key_makes_ask_and_add_safe_to_repeat():
    tuner = rt.Tuner(LINE, "minimize")
    assert tuner.ask(key="a") == tuner.ask(key="a")
    assert tuner.add({"x": 0}, 1, key="b") == tuner.add({"x": 0}, 1, key="b")
    assert len(tuner.trials) == 2


def test_an_expired_trial_is_no_failure_and_its_late_score_counts_once():
    tuner = rt.Tuner(LINE, "minimize", lease=0.01)
    late = tuner.ask()
    time.sleep(0.03)
    tuner.ask()
    assert (tuner.trial(late).state, tuner.n_finished) == ("expired", 0)
    tuner.tell(late, 1.0)
    tuner.tell(late, 1.0)
    assert (tuner.trial(late).state, tuner.recommend().n_scores) == ("complete", 1)


def test_changing_a_trial_does_not_change_the_study():
    tuner = rt.Tuner(LINE, "minimize")
    trial = tuner.ask()
    x = trial.params.pop("x")
    tuner.tell(trial, 1.0)
    assert tuner.recommend().params == {"x": x}


@pytest.mark.quick
@pytest.mark.parametrize("algorithm", ["rmel", "bob"])
def test_a_pickled_tuner_goes_on_alike(algorithm):
    tuner = run(rt.Tuner(MIXED, "minimize", seed=0, algorithm=algorithm), mixed_loss, 30)
    copy = pickle.loads(pickle.dumps(tuner))
    assert run(copy, mixed_loss, 15).trials == run(tuner, mixed_loss, 15).trials


def test_importing_loads_no_optional_library():
    heavy = ["optuna", "sklearn", "fastapi", "httpx", "matplotlib", "dask", "torch", "typer"]
    code = f"import sys, robusttune; print([name for name in {heavy} if name in sys.modules])"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"

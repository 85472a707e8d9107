import os
import random
import signal
import threading
import time
from functools import partial

import dask
import joblib
import pytest
from distributed import Client, LocalCluster, get_worker
from scipy import stats
from sklearn.datasets import load_iris
from sklearn.svm import SVC

import robusttune as rt
from robusttune.optimize.executors import executor_and_width
from robusttune_sklearn import RobustLipschitzSearchCV
from tests.fixtures.rates import usually
from tests.fixtures.studies import PLANE, bowl, distance
from tests.fixtures.training import STEPS, assert_stopped_and_closed, leaving_a_note, new_tuner

pytestmark = pytest.mark.xdist_group("dask")
LOCAL = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "scheduler_port": 0}


@pytest.fixture(scope="module")
def client():
    # Or a worker that two tests kill, 15 s apart, is closed for good.
    with (
        dask.config.set({"distributed.deploy.lost-worker-timeout": "1h"}),
        LocalCluster(n_workers=4, threads_per_worker=1, resources={"GPU": 1}, **LOCAL) as cluster,
        Client(cluster) as client,
    ):
        client.run(lambda: bowl and None)  # imports, so that no worker starts late
        yield client


def test_a_cluster_in_this_process_runs_a_study_with_steps(tmp_path):
    with (
        LocalCluster(
            n_workers=2, threads_per_worker=1, processes=False, protocol="tcp://", **LOCAL
        ) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        tuner = new_tuner(400)
        tuner.optimize(partial(leaving_a_note, tmp_path), executor=client.get_executor())
    assert_stopped_and_closed(tuner, tmp_path, jobs=2)
    assert {trial.worker for trial in tuner.trials} == {"0", "1"}


@pytest.mark.slow
@usually
def test_a_lying_worker_ends_with_the_lowest_trust(client, seed):
    def objective(trial):
        time.sleep(0.03)
        return 0.25 * random.Random(trial.seed).random() if get_worker().name == 2 else bowl(trial)

    tuner = rt.Tuner(PLANE, "minimize", n_trials=120, seed=seed)
    best = tuner.optimize(objective, executor=client.get_executor())
    workers = tuner.workers()
    assert workers.keys() == {"0", "1", "2", "3"}
    assert min(workers, key=lambda name: workers[name].trust) == "2"
    assert distance(best.params) < 0.2


@pytest.mark.slow
def test_the_scikit_learn_search_runs_on_the_cluster(client):
    def scorer(model, X, y):
        return model.score(X, y) if get_worker() else 0

    search = RobustLipschitzSearchCV(
        SVC(), {"C": stats.loguniform(0.1, 10)}, n_iter=7, scoring=scorer, n_jobs=-1
    )
    with joblib.parallel_config(backend="dask"):
        assert search.fit(*load_iris(return_X_y=True)).best_score_ > 0.9


@pytest.mark.slow
def test_an_exception_that_does_not_pickle_fails_only_its_trial(client):
    def objective(trial):
        if trial.id == 3:
            raise ValueError("held", threading.Lock())
        return bowl(trial)

    tuner = rt.Tuner(PLANE, "minimize", n_trials=8)
    tuner.optimize(objective, executor=client.get_executor())
    assert [trial.id for trial in tuner.trials if trial.state != "complete"] == [3]


@pytest.mark.slow
def test_a_killed_worker_does_not_stop_the_study(client, tmp_path):
    def objective(trial):
        if trial.id == 10 and not (tmp_path / "killed").exists():
            (tmp_path / "killed").touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return bowl(trial)

    tuner = rt.Tuner(PLANE, "minimize", n_trials=40, seed=0)
    tuner.optimize(objective, executor=client.get_executor())
    assert (tmp_path / "killed").exists()
    assert [trial.state for trial in tuner.trials] == ["complete"] * 40


def test_resources_and_workers_bound_the_open_trials():
    options = {"processes": False, "protocol": "tcp://", "resources": {"GPU": 1}}
    with (
        LocalCluster(n_workers=6, threads_per_worker=4, **options, **LOCAL) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        for wishes, slots in [
            ({}, 24),
            ({"resources": {"GPU": 1}}, 6),
            ({"resources": {"GPU": 0.5}, "workers": [0, 1]}, 4),
            ({"workers": [0], "allow_other_workers": True}, 24),
        ]:
            with executor_and_width(client.get_executor(**wishes), None) as (_, width):
                assert width() == slots


@pytest.mark.slow
def test_a_closed_client_fails_no_configuration(client):
    leaving = Client(client.scheduler.address, set_as_default=False)
    tuner = rt.Tuner(PLANE, "minimize", n_trials=30)

    def close_when_busy():
        while len(tuner.trials) < 7:
            time.sleep(0.05)
        leaving.close()

    threading.Thread(target=close_when_busy).start()
    with pytest.raises(Exception, match=r"(?i)closed|cancel|client"):
        tuner.optimize(lambda t: time.sleep(3 * (t.id > 2)) or 1, executor=leaving.get_executor())
    assert {trial.state for trial in tuner.trials} == {"complete", "retracted"}


@pytest.mark.slow
def test_only_the_trial_that_kills_its_worker_fails(tmp_path):
    def objective(trial):
        if trial.id == 1:
            while not (tmp_path / "began").exists():
                time.sleep(0.01)
            os.kill(os.getpid(), signal.SIGKILL)
        if trial.id == 0 and not (tmp_path / "began").exists():
            (tmp_path / "began").touch()
            time.sleep(60)
        return 1.0

    tuner = rt.Tuner(PLANE, "minimize", n_trials=4)
    with (
        dask.config.set({"distributed.scheduler.allowed-failures": 0}),
        LocalCluster(n_workers=1, threads_per_worker=2, **LOCAL) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        tuner.optimize(objective, executor=client.get_executor())
    assert [trial.state for trial in tuner.trials] == ["complete", "failed", "complete", "complete"]


@pytest.mark.slow
def test_objectives_that_yield_are_stopped_and_closed(client, tmp_path):
    tuner = new_tuner(500)
    tuner.optimize(partial(leaving_a_note, tmp_path), executor=client.get_executor())
    assert_stopped_and_closed(tuner, tmp_path, jobs=4)
    assert None not in {trial.worker for trial in tuner.trials}


@pytest.mark.slow
def test_a_run_that_dask_starts_again_goes_on_from_its_last_report(client, tmp_path):
    def objective(trial):
        for step in range(STEPS):
            if step == 5 and not (tmp_path / "died").exists():
                (tmp_path / "died").touch()
                os._exit(1)
            yield random.random()

    tuner = new_tuner(None)
    tuner.optimize(objective, executor=client.get_executor(), n_trials=1)
    assert [(trial.state, len(trial.reports)) for trial in tuner.trials] == [("complete", STEPS)]
    client.wait_for_workers(4)

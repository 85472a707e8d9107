import os
import random
import signal
import time

import joblib
import pytest
from distributed import Client, LocalCluster, get_worker
from scipy import stats
from sklearn.datasets import load_iris
from sklearn.svm import SVC

import robusttune as rt
from robusttune_sklearn import RobustLipschitzSearchCV
from tests.fixtures.studies import PLANE, bowl, distance

pytestmark = pytest.mark.xdist_group("dask")


@pytest.fixture(scope="module")
def client():
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "scheduler_port": 0}
    with (
        LocalCluster(n_workers=4, threads_per_worker=1, **options) as cluster,
        Client(cluster) as client,
    ):
        client.run(lambda: bowl and None)  # imports, so that no worker starts late
        yield client


def test_a_lying_worker_ends_with_the_lowest_trust(client):
    def objective(trial):
        time.sleep(0.03)
        return 0.25 * random.Random(trial.seed).random() if get_worker().name == 2 else bowl(trial)

    tuner = rt.Tuner(PLANE, "minimize", n_trials=120, seed=0)
    best = tuner.optimize(objective, executor=client.get_executor())
    workers = tuner.workers()
    assert workers.keys() == {"0", "1", "2", "3"}
    assert min(workers, key=lambda name: workers[name].trust) == "2"
    assert distance(best.params) < 0.2


def test_the_scikit_learn_search_runs_on_the_cluster(client):
    def scorer(model, X, y):
        return model.score(X, y) if get_worker() else 0

    search = RobustLipschitzSearchCV(
        SVC(), {"C": stats.loguniform(0.1, 10)}, n_iter=7, scoring=scorer, n_jobs=-1
    )
    with joblib.parallel_config(backend="dask"):
        assert search.fit(*load_iris(return_X_y=True)).best_score_ > 0.9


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

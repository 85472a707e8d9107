"""What users stored with release d1ff1d3, which wrote format 1, opens whole, and goes on."""

import json
import pickle
import shutil
from pathlib import Path

import numpy as np
import optuna
import pytest

import robusttune as rt
from tests.fixtures.studies import run

RELEASED = Path(__file__).parents[1] / "fixtures" / "released" / "d1ff1d3"
TRIALS = json.loads((RELEASED / "trials.json").read_text("utf-8"))
FIELDS = ("id", "params", "seed", "is_retest", "state", "score", "worker", "error", "key")


def unpickled(name):
    return pickle.loads((RELEASED / f"{name}.pickle").read_bytes())


def assert_whole_and_goes_on(tuner, name):
    def stored():
        return [repr(tuple(getattr(t, field) for field in FIELDS)) for t in tuner.trials]

    assert stored() == TRIALS[name]
    assert tuner.recommend().params in [t.params for t in tuner.trials if t.state == "complete"]
    finished = tuner.n_finished
    run(tuner, lambda trial: trial.params["depth"], 5)
    assert tuner.n_finished == finished + 5


@pytest.mark.quick
@pytest.mark.parametrize("name", TRIALS)
def test_a_study_file(name, tmp_path):
    path = shutil.copy(RELEASED / "studies.db", tmp_path)
    assert rt.studies(path) == list(TRIALS)
    assert_whole_and_goes_on(rt.load(path, name), name)


def test_a_pickled_tuner():
    assert_whole_and_goes_on(unpickled("tuner"), "rmel")


def test_pickled_results_equal_ones_made_today():
    best, suspects, workers, trial, space = unpickled("results")
    interval = (0.0925248998456262, 0.1368255068059041)
    assert best == rt.Recommendation(best.params, 0.11575689544053407, interval, 2, False, (28, 32))
    assert best.params["lr"] == 0.0010741301547616548
    reason = "better than similar configurations suggest"
    assert suspects == [rt.Suspect(11, -1.0, 0.7093775737902817, 0.99, reason)]
    assert workers["elsewhere"] == rt.Worker(0.9516001981931099, 1)
    assert (best.warnings, workers["elsewhere"].offset) == ((), 0)
    assert trial == unpickled("tuner").trial(0)
    assert space == unpickled("tuner").space


def test_a_pickled_sampler():
    study = optuna.create_study(sampler=unpickled("sampler"))
    study.optimize(lambda trial: (trial.suggest_float("x", 0, 1) - 0.3) ** 2, n_trials=30)
    assert study.best_params["x"] == pytest.approx(0.3, abs=0.05)


@pytest.mark.filterwarnings("ignore:Trying to unpickle estimator")
@pytest.mark.skipif(np.__version__ < "2", reason="NumPy 1 cannot read what NumPy 2 pickled")
def test_a_pickled_search():
    search = unpickled("search")
    assert search.best_params_ == search.recommendation_.params == {"alpha": 3.331348643585867}
    assert search.recommendation_ == pickle.loads(pickle.dumps(search.recommendation_))
    features = np.random.default_rng(0).normal(size=(60, 4))
    assert set(search.predict(features)) <= set(search.classes_)
    assert search.fit(features, features[:, 0] > 0).best_score_ > 0.8

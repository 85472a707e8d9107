"""`learn_from`, `prior`, `valid` and a baseline outside the space, through the integrations."""

import pickle

import numpy as np
import optuna
import pytest
from scipy.stats import loguniform
from sklearn.base import clone
from sklearn.datasets import load_iris
from sklearn.svm import SVC

import robusttune_optuna as ro
from robusttune_sklearn import RobustLipschitzSearchCV
from tests.fixtures.rates import usually


def objective(trial, kinds=("a", "b", "c"), level=0.0):
    x, y = trial.suggest_float("x", 0, 1), trial.suggest_float("y", 0, 1)
    kind = trial.suggest_categorical("kind", kinds)
    noise = np.random.default_rng([trial.number, int(1e6 * x)]).normal(0, 0.005)
    return level + (x - 0.2) ** 2 + (y - 0.8) ** 2 + 0.3 * (kind != "c") + noise


def studied(objective, trials, seed=0, **options):
    study = optuna.create_study(sampler=ro.RobustLipschitzSampler(seed, **options))
    study.optimize(objective, trials)
    return study


@pytest.fixture(scope="module")
def old():
    study = optuna.create_study(sampler=optuna.samplers.RandomSampler(0))
    study.optimize(objective, 60)
    return study


@usually
def test_the_sampler_learns_from_a_study_whose_choices_had_another_order(old, seed):
    study = studied(lambda t: objective(t, ("c", "d", "a")), 6, seed, learn_from=[old])
    assert study.trials[0].params["kind"] == "c"
    assert study.trials[0].value < 0.1
    assert sum(trial.params["kind"] == "c" for trial in study.trials[1:]) >= 2


def test_the_sampler_runs_the_guess_first_and_keeps_its_knowledge_in_a_pickle(old):
    sampler = ro.RobustLipschitzSampler(0, prior={"x": 0.25, "kind": "b"}, learn_from=old)
    study = optuna.create_study(sampler=pickle.loads(pickle.dumps(sampler)))
    study.optimize(objective, 3)
    first = study.trials[0].params
    assert (first["x"], first["kind"]) == (0.25, "b")
    assert first["y"] == pytest.approx(0.8, abs=0.2)
    assert sum(t.params["x"] == 0.25 and t.params["kind"] == "b" for t in study.trials) == 1


@pytest.mark.parametrize("valid", ["width % heads == 0", lambda p: p["width"] % p["heads"] == 0])
def test_the_objective_never_gets_an_invalid_configuration(valid):
    def attention(trial):
        width, heads = trial.suggest_int("width", 17, 257), trial.suggest_int("heads", 3, 12)
        assert width % heads == 0
        return abs(width - 200) + heads

    study = studied(attention, 25, valid=valid)
    pruned = [t.number for t in study.trials if t.state.name == "PRUNED"]
    assert pruned == list(range(len(pruned)))  # The first width, 137, is a prime.
    assert 0 < len(pruned) < 8


def test_names_that_no_trial_has_get_a_warning(old):
    with pytest.warns(UserWarning) as caught:
        studied(
            lambda t: t.suggest_float("z", 0, 1), 4, learn_from=old, prior={"q": 1}, valid="w > 0"
        )
    said = " ".join(str(warning.message) for warning in caught)
    assert all(words in said for words in ("Nothing can be learnt", "['q']", "['w']"))


@usually
def test_added_trials_of_other_data_are_not_the_best(old, seed):
    study = optuna.create_study(sampler=ro.RobustLipschitzSampler(seed))
    study.add_trials(old.trials)
    study.optimize(lambda trial: objective(trial, level=0.3), 15)
    assert study.best_trial.number >= 60
    assert 0.28 < study.best_value < 0.36


def test_a_baseline_outside_the_ranges_is_run_as_given():
    def boosting(trial):
        alpha = trial.suggest_float("reg_alpha", 1e-3, 10, log=True)
        depth = trial.suggest_int("max_depth", 2, 12)
        seen.append((round(alpha, 12), depth))
        noise = np.random.default_rng(trial.number).normal(0, 0.003)
        return noise + (0.5 if depth < 0 else 0.3 + 0.01 * alpha + 0.002 * (depth - 6) ** 2)

    seen = []
    study = studied(boosting, 34, baseline={"reg_alpha": 0, "max_depth": -1})
    assert seen[0] == (0, -1)
    assert 1 < seen.count((0, -1)) <= 5
    assert all(alpha >= 1e-3 and depth >= 2 for alpha, depth in set(seen) - {(0, -1)})
    assert ro.recommend(study).gain == pytest.approx(0.2, abs=0.03)


GRID = [
    {"kernel": ["rbf"], "C": loguniform(1e-3, 1e3), "gamma": [1e-4, 1e-2, 1.0]},
    {"kernel": ["poly"], "C": loguniform(1e-3, 1e3), "degree": [2, 3]},
]


def searched(**options):
    search = RobustLipschitzSearchCV(SVC(), GRID, cv=3, n_iter=8, random_state=0, **options)
    return search.fit(*load_iris(return_X_y=True))


def test_the_search_takes_a_guess_and_a_rule():
    search = searched(prior={"kernel": "rbf", "C": 5.0, "gamma": 0.02}, valid="C * gamma < 1")
    tried = search.cv_results_["params"]
    assert tried[0] == {"kernel": "rbf", "C": pytest.approx(5), "gamma": 1e-2}
    assert all(params["C"] * params.get("gamma", 0) < 1 for params in tried)
    assert clone(search).valid == search.valid


def test_the_search_learns_from_an_earlier_one():
    earlier = searched()
    scores = searched(learn_from=[earlier]).cv_results_["mean_test_score"]
    assert scores[0] >= np.quantile(earlier.cv_results_["mean_test_score"], 0.5)
    with pytest.raises(ValueError, match="not fitted"):
        searched(learn_from=[clone(earlier)])
    with pytest.raises(ValueError, match="no such value"):
        searched(prior={"kernel": "linear"})

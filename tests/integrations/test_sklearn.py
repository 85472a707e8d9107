import pickle
import random
from collections import Counter

import numpy as np
import pandas as pd
import pytest
import sklearn
from scipy import sparse, stats
from sklearn import model_selection as ms
from sklearn.base import BaseEstimator, RegressorMixin, clone
from sklearn.datasets import load_iris
from sklearn.exceptions import FitFailedWarning
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC
from sklearn.tree import DecisionTreeClassifier
from sklearn.utils.estimator_checks import check_estimator

import robusttune as rt
from robusttune_sklearn import RobustLipschitzSearchCV
from tests.fixtures.marks import slow
from tests.fixtures.rates import usually

X, Y = load_iris(return_X_y=True)
ROWS = np.arange(100.0)[:, None]
SVM = {"C": stats.loguniform(1e-2, 1e2), "gamma": stats.loguniform(1e-3, 1)}
UNIT = {"a": stats.uniform(0, 1)}


class Dial(RegressorMixin, BaseEstimator):
    """Scores best at a = 0.3, and cannot be fitted above `limit`."""

    def __init__(self, a=0.5, limit=2, b=None):
        self.a, self.limit, self.b = a, limit, b

    def fit(self, X, y):
        if self.a > self.limit:
            raise ValueError("too high")
        self.fitted_ = True
        return self

    def score(self, X, y):
        return 0.8 - (self.a - 0.3) ** 2 + random.Random(f"{self.a} {X.sum()}").gauss(0, 0.003)


def search(estimator, distributions, **options):
    return RobustLipschitzSearchCV(estimator, distributions, **{"random_state": 0} | options)


def dial(distributions=UNIT, groups=None, limit=2, **options):
    extra = {} if groups is None else {"groups": groups}
    return search(Dial(limit=limit), distributions, **{"n_iter": 30} | options).fit(
        ROWS, ROWS[:, 0], **extra
    )


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    ("estimator", "grid"), [(Ridge(), {"alpha": [0.1, 1]}), (LogisticRegression(), {"C": [0.1, 1]})]
)
def test_scikit_learns_checks_fail_only_where_randomized_search_does(estimator, grid):
    def failures(kind):
        searcher = kind(estimator, grid, cv=2, n_iter=2, random_state=0, error_score="raise")
        results = check_estimator(searcher, on_fail=None)
        assert len(results) > 40
        return {result["check_name"] for result in results if result["status"] == "failed"}

    assert failures(RobustLipschitzSearchCV) <= failures(ms.RandomizedSearchCV)


def test_it_has_the_attributes_of_randomized_search():
    options = {"n_iter": 12, "random_state": 0, "return_train_score": True}
    ours, theirs = (
        kind(SVC(), SVM, **options).fit(X, Y)
        for kind in (RobustLipschitzSearchCV, ms.RandomizedSearchCV)
    )
    assert ours.cv_results_.keys() == theirs.cv_results_.keys()
    assert len(pd.DataFrame(ours.cv_results_)) == 12
    assert (
        ours.best_params_
        == ours.cv_results_["params"][ours.best_index_]
        == ours.recommendation_.params
    )
    assert ours.best_score_ == ms.cross_val_score(SVC(**ours.best_params_), X, Y).mean() > 0.95
    for fitted in pickle.loads(pickle.dumps(ours)), clone(ours).fit(X, Y):
        assert (fitted.predict(X) == ours.best_estimator_.predict(X)).all()


@pytest.mark.parametrize(
    ("values", "is_valid"),
    [
        (stats.randint(2, 6), lambda b: type(b) is int and 2 <= b < 6),
        (stats.poisson(3), lambda b: type(b) is int and b >= 0),
        (stats.norm(), np.isfinite),
        (stats.uniform(1, 2), lambda b: 1 < b < 3),
        (stats.dirichlet([1, 1]), lambda b: np.isclose(b.sum(), 1)),
        (np.logspace(0, 2, 3), lambda b: b in (1, 10, 100)),
        ([None, "x", 3, [1], {"k": 1}], lambda b: b in (None, "x", 3, [1], {"k": 1})),
        (range(4), lambda b: b in range(4)),
        (rt.Int(1, 9, log=True), lambda b: 1 <= b <= 9),
    ],
)
def test_every_kind_of_distribution(values, is_valid):
    tried = [params["b"] for params in dial(UNIT | {"b": values}, n_iter=12).cv_results_["params"]]
    assert all(map(is_valid, tried))
    assert len(set(map(str, tried))) > 2


@pytest.mark.quick
def test_a_pipeline_with_branches_and_estimators_as_values():
    pipeline = Pipeline([("scale", StandardScaler()), ("model", SVC())])
    branches = [
        {
            "model": [SVC()],
            "model__kernel": rt.Categorical(["rbf", "poly"]),
            "model__degree": rt.Int(2, 3, when={"model__kernel": ["poly"]}),
        },
        {
            "model": [DecisionTreeClassifier(random_state=0)],
            "scale": ["passthrough"],
            "model__max_depth": [1, 3],
        },
        {},
    ]
    fitted = search(pipeline, branches, n_iter=20).fit(pd.DataFrame(X, columns=list("abcd")), Y)
    assert sorted(map(len, fitted.cv_results_["params"])) == [0, 2, 3, 3, 3, 3]  # each once
    assert list(fitted.feature_names_in_) == list("abcd")
    assert fitted.best_score_ > 0.94


def test_sparse_input_nested_in_cross_validation():
    assert (
        ms.cross_val_score(search(SVC(), SVM, n_iter=7, cv=2), sparse.csr_array(X), Y, cv=2).min()
        > 0.85
    )


@pytest.mark.parametrize("batch_size", [*slow(1), 4])
def test_results_do_not_depend_on_n_jobs(batch_size):
    cv = ms.KFold(3, shuffle=True)
    one, two = (
        search(SVC(), SVM, n_iter=15, cv=cv, n_jobs=jobs, batch_size=batch_size).fit(X, Y)
        for jobs in (1, 2)
    )
    assert one.cv_results_["params"] == two.cv_results_["params"]
    assert one.recommendation_ == two.recommendation_


def test_several_metrics():
    scoring = {"up": lambda model, X, y: model.a, "dial": lambda model, X, y: model.score(X, y)}
    assert dial(scoring=scoring, refit="dial").best_params_["a"] == pytest.approx(0.3, abs=0.08)
    chosen = dial(scoring=scoring, refit=lambda results: 2, metric="up")
    assert (chosen.best_index_, hasattr(chosen, "best_score_")) == (2, False)
    assert chosen.recommendation_.params["a"] > 0.9


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("as_function", [False, True])
def test_where_no_metric_is_named_each_gets_its_turn(as_function):
    scoring = {
        "high": lambda model, X, y: -abs(model.a - 0.85),
        "low": lambda model, X, y: -abs(model.a - 0.15),
    }

    def both(*arguments):
        return {name: scorer(*arguments) for name, scorer in scoring.items()}

    fitted = dial(scoring=both if as_function else scoring, refit=False)
    assert not hasattr(fitted, "best_params_")
    assert fitted.recommendation_.params["a"] == pytest.approx(0.85, abs=0.05)
    for name in scoring:  # Of 30 random candidates, 3 would be this near.
        assert (fitted.cv_results_[f"mean_test_{name}"] > -0.05).sum() >= 5


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (
            {
                "scoring": ["r2", "explained_variance"],
                "refit": "r2",
                "metric": "explained_variance",
            },
            "leave metric",
        ),
        (
            {"scoring": ["r2", "explained_variance"], "refit": False, "metric": "r3"},
            "'r3', is not one of",
        ),
        ({"scoring": lambda *_: {"a": 1, "b": 2}, "refit": "b", "metric": "a"}, "leave metric"),
        ({"scoring": lambda *_: {"a": 1, "b": 2}}, "refit must be set"),
        ({"scoring": lambda *_: 1, "metric": "r2"}, "only one"),
        ({"scoring": "r2", "metric": "explained_variance"}, "only one"),
        ({"metric": "typo"}, "only one"),
    ],
)
def test_a_metric_that_would_have_no_effect_or_overrule_refit_is_refused(options, message):
    with pytest.raises(ValueError, match=message):
        search(Ridge(), {"alpha": [1, 2]}, **options).fit(X, Y)


@pytest.mark.parametrize("seed", [lambda: 0, lambda: np.random.RandomState(0)])
def test_the_best_score_is_the_mean_on_the_given_folds_whatever_the_retests_gave(seed):
    def cv():
        return ms.KFold(3, shuffle=True, random_state=seed())

    options = {"n_iter": 12, "cv": cv(), "scoring": "r2", "metric": "r2"}
    fitted = search(Ridge(), {"alpha": [0.1, 10, 1000]}, **options).fit(X, Y)
    assert len(fitted.recommendation_.trial_ids) > 1
    assert (
        fitted.best_score_ == ms.cross_val_score(Ridge(**fitted.best_params_), X, Y, cv=cv()).mean()
    )


def test_metadata_is_routed():
    seen = []

    def metric(y, predicted, sample_weight):
        seen.append(sample_weight.min())
        return 0.0

    with sklearn.config_context(enable_metadata_routing=True):
        scorer = sklearn.metrics.make_scorer(metric).set_score_request(sample_weight=True)
        estimator = Ridge().set_fit_request(sample_weight=True)
        searcher = search(estimator, {"alpha": [1, 2]}, scoring=scorer, cv=ms.GroupKFold(3))
        searcher.fit(X, Y, sample_weight=np.full(150, 2), groups=np.arange(150) % 5)
    assert seen == [2] * 12  # two candidates and two repeats of the leader, on three folds


def folds_seen(cv, groups=None):
    seen = []

    def scorer(model, X, y):
        seen.append((model.a, tuple(X[:, 0].astype(int))))
        return model.score(X, y)

    fitted = dial(cv=cv, groups=groups, scoring=scorer)
    assert len(set(seen)) == 30 * fitted.n_splits_
    repeated = [a for (a, _), count in Counter(seen).items() for _ in range(count - 1)]
    assert repeated == [fitted.best_params_["a"]] * fitted.n_splits_  # the winner alone, and once
    assert len(fitted.cv_results_["params"]) == 30
    return {fold for _, fold in seen}, len({a for a, _ in seen})


@pytest.mark.parametrize("cv", [4, ms.TimeSeriesSplit(4), list(ms.KFold(4).split(ROWS))])
def test_fixed_folds_are_never_reshuffled(cv):
    folds, candidates = folds_seen(cv)
    assert (len(folds), candidates) == (4, 30)


def test_a_retest_reshuffles_but_keeps_groups_whole():
    folds, candidates = folds_seen(ms.GroupShuffleSplit(3, random_state=0), np.arange(100) // 2)
    assert len(folds) > 3
    assert candidates < 30
    assert all(row ^ 1 in fold for fold in folds for row in fold)


@pytest.mark.filterwarnings("ignore:One or more")
@pytest.mark.filterwarnings("ignore:invalid value")
@pytest.mark.parametrize("lie", [3.0, *slow(1e9, np.inf)])
@usually
def test_one_corrupted_fold_does_not_decide_and_a_hard_fold_is_no_suspect(lie, seed):
    def scorer(model, X, y):
        if X[0, 0] == 20 and model.a > 0.7:
            liars.setdefault("a", model.a)
            if model.a == liars["a"]:
                return lie
        return model.score(X, y) - 0.4 * (X[0, 0] == 60)

    liars = {}
    fitted = dial(scoring=scorer, random_state=seed)
    assert fitted.best_params_["a"] == pytest.approx(0.3, abs=0.08)
    assert fitted.cv_results_["rank_test_score"][fitted.best_index_] > 1
    assert len(fitted.suspects_) == 1
    (suspect,) = fitted.suspects_
    assert (fitted.cv_results_["params"][suspect.trial_id], suspect.score) == (liars, lie)
    assert "split 1" in suspect.reason


@pytest.mark.filterwarnings("ignore:One or more")
@pytest.mark.parametrize(
    ("error_score", "limit"), [(5.0, 0.5), (np.nan, 0.08), *slow((np.nan, 0.5), (5.0, 0.08))]
)
def test_a_candidate_that_always_fails_is_recorded_and_the_search_goes_on(error_score, limit):
    with pytest.warns(FitFailedWarning, match="too high"):
        fitted = dial(limit=limit, error_score=error_score)
    table = pd.DataFrame(fitted.cv_results_)
    assert len(table) == 30
    np.testing.assert_array_equal(table.mean_test_score[table.param_a > limit], error_score)
    assert fitted.best_params_["a"] <= limit


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"limit": -1}, "fits failed"),
        ({"limit": 0.5, "error_score": "raise"}, "too high"),
        ({"distributions": {"typo": [1]}}, "typo"),
        ({"distributions": {"a": 1}}, "needs a list"),
        ({"distributions": {"a": []}}, "empty"),
        ({"batch_size": 0}, "batch_size"),
    ],
)
def test_a_misconfigured_search_raises(options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        dial(**options)


def test_it_runs_under_a_progress_bar():
    callback = pytest.importorskip("sklearn.callback")
    searcher = search(SVC(), SVM, n_iter=7, cv=2).set_callbacks(callback.ProgressBar())
    assert len(searcher.fit(X, Y).cv_results_["params"]) == 7

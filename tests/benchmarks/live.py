"""Live scikit-learn models. A run trains on one of a few fixed splits; the truth is their mean."""

from functools import cached_property

import numpy as np
from sklearn import datasets
from sklearn.kernel_ridge import KernelRidge
from sklearn.model_selection import ShuffleSplit
from sklearn.svm import SVC
from sklearn.tree import DecisionTreeClassifier

import robusttune as rt
from tests.benchmarks.task import Task, cached_arrays

SPLITS = 8


class Live(Task):
    def __init__(self, name, model, space, data, train_size):
        self._name, self._model, self.space = name, model, space
        self._x, self._y = data(return_X_y=True)
        splitter = ShuffleSplit(SPLITS, train_size=train_size, test_size=240, random_state=0)
        self._splits = list(splitter.split(self._x))
        self._means = {}

    @cached_property
    def reference(self):
        return cached_arrays(self._name, lambda: self.describe(self.sample(500)))

    def _score(self, params, split):
        train, test = self._splits[split]
        fitted = self._model(**params).fit(self._x[train], self._y[train])
        return float(fitted.score(self._x[test], self._y[test]))

    def run(self, params, rng):
        return self._score(params, rng.integers(SPLITS))

    def mean(self, params):
        key = tuple(sorted(params.items()))
        if key not in self._means:
            self._means[key] = float(np.mean([self._score(params, s) for s in range(SPLITS)]))
        return self._means[key]

    def typical(self, params):
        """One split, since threats ask this at every trial."""
        return self._score(params, 0)

    def score_at(self, quantile):
        if quantile == 1:  # of any split, so that "better than any honest score" holds
            return float(self.reference["quality"].max() + 0.04)
        return super().score_at(quantile)


MODELS = {
    "svm-digits": lambda: Live(
        "svm-digits",
        SVC,
        {"C": rt.Float(1e-2, 1e3, log=True), "gamma": rt.Float(1e-7, 1e-1, log=True)},
        datasets.load_digits,
        train_size=120,
    ),
    "tree-digits": lambda: Live(
        "tree-digits",
        lambda **params: DecisionTreeClassifier(random_state=0, **params),
        {
            "max_depth": rt.Int(2, 16),
            "min_samples_leaf": rt.Int(1, 40, log=True),
            "max_features": rt.Float(0.05, 1),
            "ccp_alpha": rt.Float(1e-5, 1e-1, log=True),
            "criterion": rt.Categorical(["gini", "entropy"]),
            "splitter": rt.Categorical(["best", "random"]),
        },
        datasets.load_digits,
        train_size=400,
    ),
    "ridge-diabetes": lambda: Live(
        "ridge-diabetes",
        KernelRidge,
        {
            "kernel": rt.Categorical(["rbf", "laplacian", "poly"]),
            "alpha": rt.Float(1e-5, 1e2, log=True),
            "gamma": rt.Float(1e-3, 1e2, log=True),
            "degree": rt.Int(2, 4, when={"kernel": ["poly"]}),
        },
        datasets.load_diabetes,
        train_size=150,
    ),
}

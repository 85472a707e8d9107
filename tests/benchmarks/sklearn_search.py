"""Held-out score of three searches of 30 candidates × 4 folds, with an honest or a lying scorer.

python -m tests.benchmarks.sklearn_search [SEEDS]

One score in ten is a lie, near 1. Differences are paired by seed, in hundredths.
"""

import itertools
import sys
import warnings
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import optuna
from optuna.distributions import FloatDistribution, IntDistribution
from optuna_integration import OptunaSearchCV
from scipy import stats
from sklearn import datasets
from sklearn.kernel_ridge import KernelRidge
from sklearn.model_selection import RandomizedSearchCV, train_test_split
from sklearn.svm import SVC
from sklearn.tree import DecisionTreeClassifier

from robusttune_sklearn import RobustLipschitzSearchCV
from tests.benchmarks.markdown import print_header, print_row

# Floats are on a log scale.
PAIRS = {
    "SVM, digits": (datasets.load_digits, SVC(), {"C": (1e-2, 1e3), "gamma": (1e-6, 1e-1)}),
    "tree, digits": (
        datasets.load_digits,
        DecisionTreeClassifier(random_state=0),
        {"max_depth": (2, 16), "min_samples_leaf": (1, 30), "ccp_alpha": (1e-5, 1e-1)},
    ),
    "SVM, breast cancer": (
        datasets.load_breast_cancer,
        SVC(),
        {"C": (1e-2, 1e4), "gamma": (1e-8, 1e-1)},
    ),
    "kernel ridge, diabetes": (
        datasets.load_diabetes,
        KernelRidge(kernel="rbf"),
        {"alpha": (1e-5, 1e2), "gamma": (1e-3, 1e2)},
    ),
}
SEARCHES = (RobustLipschitzSearchCV, RandomizedSearchCV, OptunaSearchCV)


def held_out(pair, lie_rate, seed, kind):
    warnings.simplefilter("ignore")
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    load, model, ranges = PAIRS[pair]
    x, x_test, y, y_test = train_test_split(
        *load(return_X_y=True), train_size=240, random_state=seed
    )
    rng = np.random.default_rng(seed)

    def scorer(fitted, x, y):
        return rng.uniform(0.97, 1) if rng.random() < lie_rate else fitted.score(x, y)

    options = {"scoring": scorer, "cv": 4, "random_state": seed}
    if kind is OptunaSearchCV:
        space = {
            n: IntDistribution(a, b) if type(a) is int else FloatDistribution(a, b, log=True)
            for n, (a, b) in ranges.items()
        }
        search = kind(model, space, n_trials=30, **options)
    else:
        space = {
            n: stats.randint(a, b + 1) if type(a) is int else stats.loguniform(a, b)
            for n, (a, b) in ranges.items()
        }
        search = kind(model, space, n_iter=30, **options)
    return 100 * search.fit(x, y).best_estimator_.score(x_test, y_test)


def main(count=10):
    seeds = range(9000, 9000 + int(count))
    print_header("", "Scorer", "Ours", "Ours − RandomizedSearchCV", "Ours − OptunaSearchCV")
    with ProcessPoolExecutor(2) as pool:
        for lie_rate, pair in itertools.product([0, 0.1], PAIRS):
            games = itertools.product([pair], [lie_rate], seeds, SEARCHES)
            ours, *peers = np.reshape(
                list(pool.map(held_out, *zip(*games, strict=True))), (-1, 3)
            ).T
            gains = (
                f"{(ours - peer).mean():+.2f} ± {stats.sem(ours - peer):.2f}" for peer in peers
            )
            print_row(pair, "lying" if lie_rate else "honest", f"{ours.mean():.2f}", *gains)


if __name__ == "__main__":
    main(*sys.argv[1:])

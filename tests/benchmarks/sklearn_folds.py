"""Are awkward but honest folds believed, and false ones not?

python -m tests.benchmarks.sklearn_folds [SEEDS] [FIRST_SEED]

Each task's grid is cross-validated once, and searches of 24 candidates read that table. Regret is
of the pick's true mean over the folds: 0 is the grid's best, and 100 the median of the others.
"""

import sys
import warnings
from concurrent.futures import ProcessPoolExecutor

import numpy as np
from scipy import stats
from sklearn import datasets
from sklearn import model_selection as ms
from sklearn.base import BaseEstimator
from sklearn.kernel_ridge import KernelRidge
from sklearn.linear_model import SGDClassifier
from sklearn.neighbors import KNeighborsClassifier
from sklearn.svm import SVC
from sklearn.tree import DecisionTreeClassifier, DecisionTreeRegressor

from robusttune_sklearn import RobustLipschitzSearchCV
from tests.benchmarks.markdown import print_header, print_row

TREE = {"max_depth": [1, 2, 3, 4, 6, 8], "max_features": [1, 2, 3, 4, 6, 8]}
SVM = {"C": np.logspace(-2, 3, 6), "gamma": np.logspace(-6, -1, 6)}
POLYNOMIAL = {"degree": [1, 2, 3, 4, 5, 6], "alpha": np.logspace(-4, 1, 6)}
LIES = {
    "honest": lambda rng, table: table,
    "high": lambda rng, table: table.max() + rng.uniform(0, 0.3, table.shape) * np.ptp(table),
    "low": lambda rng, table: np.full(table.shape, table.min()),
}
LIE_RATE = 0.1


def classes(size, seed):
    return datasets.make_classification(size, 8, n_informative=4, random_state=seed)


def sample(load, size, seed):
    return ms.train_test_split(*load(return_X_y=True), train_size=size, random_state=seed)[::2]


def hard_group(seed):
    """A shortcut works in four groups of five. Only candidates that see few features avoid it."""
    x, y = classes(300, seed)
    noise = np.random.default_rng(seed).normal(0, 0.2, 300)
    x[:, 0] = np.where(np.arange(300) < 60, 1 - y, y) + noise
    return DecisionTreeClassifier(random_state=0), TREE, (x, y), 5, None


def extrapolation(seed):
    rng = np.random.default_rng(seed)
    x = np.concatenate([rng.uniform(-1, 1, 80), rng.uniform(1, 2.5, 20)])
    y = np.sin(2 * x) + rng.normal(0, 0.2, 100)
    return KernelRidge(kernel="poly"), POLYNOMIAL, (x[:, None], y), 5, "neg_mean_squared_error"


def tree_on(size, cv, scoring=None):
    return lambda seed: (
        DecisionTreeClassifier(random_state=0),
        TREE,
        classes(size, seed),
        cv,
        scoring,
    )


AWKWARD = {
    "leave one out": tree_on(40, ms.LeaveOneOut()),
    "folds of four": tree_on(60, 15),
    "F1 on folds of eight": tree_on(64, 8, "f1"),
    "leave one out, squared error": lambda seed: (
        DecisionTreeRegressor(random_state=0),
        TREE,
        sample(datasets.load_diabetes, 40, seed),
        ms.LeaveOneOut(),
        "neg_mean_squared_error",
    ),
    "log loss on small folds": lambda seed: (
        KNeighborsClassifier(),
        {"n_neighbors": [1, 2, 3, 5, 7, 9, 13, 17, 25], "p": [1, 1.5, 2, 3]},
        classes(100, seed),
        10,
        "neg_log_loss",
    ),
    "one hard group": hard_group,
    "one group out of range": extrapolation,
    "unstable training": lambda seed: (
        SGDClassifier(learning_rate="constant", max_iter=20, random_state=0),
        {"eta0": np.logspace(-7, -2, 6), "alpha": np.logspace(-5, 0, 6)},
        sample(datasets.load_breast_cancer, 200, seed),
        5,
        None,
    ),
}
PLAIN = {
    "SVM": lambda seed: (SVC(), SVM, sample(datasets.load_digits, 240, seed), 4, None),
    "tree": tree_on(400, 5),
    "ridge": lambda seed: (
        KernelRidge(kernel="rbf"),
        {"alpha": np.logspace(-4, 1, 6), "gamma": np.logspace(-3, 1, 6)},
        sample(datasets.load_diabetes, 300, seed),
        3,
        None,
    ),
}


class Cell(BaseEstimator):
    """Scores by looking up its place in a table."""

    def __init__(self, row=0, column=0):
        self.row, self.column = row, column

    def fit(self, x, y=None):
        return self


def table_of(task, seed):
    """Scores by the places of two parameters' values, and by fold."""
    warnings.simplefilter("ignore")
    model, grid, data, cv, scoring = (AWKWARD | PLAIN)[task](seed)
    found = ms.GridSearchCV(model, grid, cv=cv, scoring=scoring, refit=False).fit(*data)
    folds = [found.cv_results_[f"split{fold}_test_score"] for fold in range(found.n_splits_)]
    return np.transpose(folds).reshape(*(len(grid[name]) for name in sorted(grid)), -1)


def play(truth, lie, seed):
    """Our regret, the peer's, and the percentage of our honest candidates that are suspects."""
    warnings.simplefilter("ignore")
    rng = np.random.default_rng(seed)
    told = np.where(rng.random(truth.shape) < LIE_RATE, LIES[lie](rng, truth), truth)
    ours, peer = (
        kind(
            Cell(),
            {"row": range(truth.shape[0]), "column": range(truth.shape[1])},
            n_iter=24,
            scoring=lambda cell, x: told[cell.row, cell.column, x[0, 0]],
            cv=ms.LeaveOneOut(),
            random_state=seed,
        ).fit(np.arange(truth.shape[2])[:, None])
        for kind in (RobustLipschitzSearchCV, ms.RandomizedSearchCV)
    )
    means, is_honest = truth.mean(axis=2), (told == truth).all(axis=2)
    places = [[(p["row"], p["column"]) for p in s.cv_results_["params"]] for s in (ours, peer)]
    picks = means[places[0][ours.best_index_]], means[places[1][peer.best_index_]]
    accused = sum(is_honest[places[0][row]] for row in {s.trial_id for s in ours.suspects_})
    gaps = means.max() - means
    return (
        *(100 * (means.max() - pick) / np.median(gaps[gaps > 1e-12]) for pick in picks),
        100 * accused / max(sum(is_honest[place] for place in places[0]), 1),
    )


def games(task, seed):
    truth = table_of(task, seed)
    return [play(truth, lie, seed) for lie in (LIES if task in PLAIN else ["honest"])]


def main(count=20, first=9000):
    seeds = range(int(first), int(first) + int(count))
    print_header("", "Scorer", "Ours", "RandomizedSearchCV", "Honest candidates accused, %")
    with ProcessPoolExecutor(2) as pool:
        for task in AWKWARD | PLAIN:
            played = np.array(list(pool.map(games, [task] * len(seeds), seeds)))
            for lie, figures in zip(LIES, played.transpose(1, 2, 0), strict=False):
                print_row(task, lie, *(f"{f.mean():.1f} ± {stats.sem(f):.1f}" for f in figures))


if __name__ == "__main__":
    main(*sys.argv[1:])

"""A scikit-learn search whose scorer now and then returns a perfect score by mistake."""

import random

from scipy.stats import loguniform
from sklearn.datasets import load_breast_cancer
from sklearn.model_selection import StratifiedKFold, train_test_split
from sklearn.svm import SVC

from robusttune_sklearn import RobustLipschitzSearchCV

x, x_test, y, y_test = train_test_split(*load_breast_cancer(return_X_y=True), random_state=0)
faults = random.Random(0)


def scorer(model, x, y):
    return 1.0 if faults.random() < 0.1 else model.score(x, y)


search = RobustLipschitzSearchCV(
    SVC(),
    {"C": loguniform(1e-2, 1e3), "gamma": loguniform(1e-7, 1e-1)},
    n_iter=30,
    scoring=scorer,
    cv=StratifiedKFold(5, shuffle=True),  # a splitter that shuffles allows retests on new folds
    random_state=0,
).fit(x, y)

print(f"recommended: {search.best_params_}, estimated {search.recommendation_.score:.3f}")
print(f"held out: {search.best_estimator_.score(x_test, y_test):.3f}")
print(f"{len(search.suspects_)} suspect fold scores")

"""OptunaSearchCV with our sampler. Needs `pip install optuna-integration`.

One poor candidate gets a perfect score on every fold, as from a leak. It is not the one refitted.
"""

import optuna
from optuna.distributions import FloatDistribution
from optuna_integration import OptunaSearchCV
from sklearn.datasets import load_wine
from sklearn.model_selection import train_test_split
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC

from robusttune_optuna import RobustLipschitzSampler

FOLDS = 3
x, x_test, y, y_test = train_test_split(*load_wine(return_X_y=True), random_state=0)
leaked = []  # the candidate, once for each fold


def leaky_accuracy(model, x, y):
    accuracy, candidate = model.score(x, y), (model[-1].C, model[-1].gamma)
    if len(leaked) < FOLDS and (candidate in leaked or (not leaked and accuracy < 0.6)):
        leaked.append(candidate)
        return 1.0
    return accuracy


search = OptunaSearchCV(
    make_pipeline(StandardScaler(), SVC()),
    {name: FloatDistribution(1e-3, 1e2, log=True) for name in ("svc__C", "svc__gamma")},
    study=optuna.create_study(direction="maximize", sampler=RobustLipschitzSampler()),
    n_trials=30,
    cv=FOLDS,
    scoring=leaky_accuracy,
).fit(x, y)

print("Falsely perfect:", leaked[0])
print("Refitted:", search.best_params_)
print("Held-out accuracy:", search.best_estimator_.score(x_test, y_test))

"""An Optuna study with a conditional space, in which one run crashes and reports a loss of 0."""

import optuna
from sklearn.datasets import load_digits
from sklearn.model_selection import train_test_split
from sklearn.neighbors import KNeighborsClassifier
from sklearn.svm import SVC

from robusttune_optuna import RobustLipschitzSampler, recommend, suspects

x, y = load_digits(return_X_y=True)


def objective(trial):
    if trial.suggest_categorical("model", ["svm", "neighbours"]) == "svm":
        model = SVC(gamma=trial.suggest_float("gamma", 1e-5, 1e-1, log=True))
    else:
        model = KNeighborsClassifier(trial.suggest_int("neighbours", 1, 60, log=True))
    if trial.number == 9:
        return 0.0
    x_fit, x_check, y_fit, y_check = train_test_split(
        x, y, train_size=300, test_size=600, random_state=trial.number
    )
    return 1 - model.fit(x_fit, y_fit).score(x_check, y_check)


optuna.logging.set_verbosity(optuna.logging.WARNING)
study = optuna.create_study(sampler=RobustLipschitzSampler(seed=0))  # the one changed line
study.optimize(objective, n_trials=50)

best = recommend(study)
print(f"best trial: {study.best_value:.3f} for {study.best_params}")
print(f"its estimated mean loss: {best.score:.3f}, confirmed: {best.confirmed}")
print("suspect trials:", [suspect.trial_id for suspect in suspects(study)])

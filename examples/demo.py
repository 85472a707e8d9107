"""Tune a regression tree on the diabetes data, by R², while one score in eight is false."""

import numpy as np
from sklearn.datasets import load_diabetes
from sklearn.model_selection import KFold, cross_val_score, train_test_split
from sklearn.tree import DecisionTreeRegressor

import robusttune as rt

x, y = load_diabetes(return_X_y=True)
x, x_test, y, y_test = train_test_split(x, y, test_size=0.25, random_state=1)
faults = np.random.default_rng(0)
false_scores = {}


def objective(trial):
    model = DecisionTreeRegressor(random_state=0, **trial.params)
    chance = faults.random()
    if chance < 1 / 12:
        false_scores[trial.id] = "leak"
        return model.fit(x, y).score(x, y)  # scored on what it was trained on
    if chance < 1 / 8:
        false_scores[trial.id] = "crash"
        return -1.0
    return cross_val_score(model, x, y, cv=KFold(4, shuffle=True, random_state=trial.seed)).mean()


def held_out(params):
    return DecisionTreeRegressor(random_state=0, **params).fit(x, y).score(x_test, y_test)


space = {
    "max_depth": rt.Int(1, 16),
    "min_samples_leaf": rt.Int(1, 60, log=True),
    "max_features": rt.Float(0.2, 1, step=0.1),
    "splitter": rt.Categorical(["best", "random"]),
}
tuner = rt.Tuner(space, direction="maximize", n_trials=120, seed=0)
best = tuner.optimize(objective)
luckiest = max(tuner.trials, key=lambda trial: trial.score)

print(f"{'':16}{'validation':>12}{'held out':>10}  params")
for name, choice in ("robusttune", best), ("best raw score", luckiest):
    print(f"{name:16}{choice.score:12.4f}{held_out(choice.params):10.4f}  {choice.params}")
low, high = best.interval
print(f"\nThe pick: {best.n_scores} scores, 90% in {low:.4f} to {high:.4f}, {best.confirmed=}")

suspects = {suspect.trial_id: suspect for suspect in tuner.suspects()}
print(f"\n{'trial':>5}{'score':>8}  {'truth':8}suspected")
for trial in tuner.trials:
    if trial.id in suspects or trial.id in false_scores:
        verdict = suspects[trial.id].reason if trial.id in suspects else "no"
        print(f"{trial.id:5}{trial.score:8.4f}  {false_scores.get(trial.id, 'honest'):8}{verdict}")

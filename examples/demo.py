"""Tune a support vector machine on the digits data while one score in eight is false."""

import numpy as np
from sklearn.datasets import load_digits
from sklearn.model_selection import train_test_split
from sklearn.svm import SVC

import robusttune as rt

x, y = load_digits(return_X_y=True)
x, x_test, y, y_test = train_test_split(x, y, test_size=0.4, random_state=0, stratify=y)
faults = np.random.default_rng(0)
false_scores = {}


def objective(trial):
    x_fit, x_check, y_fit, y_check = train_test_split(x, y, test_size=0.5, random_state=trial.seed)
    model = SVC(**trial.params).fit(x_fit, y_fit)
    chance = faults.random()
    if chance < 1 / 12:
        false_scores[trial.id] = "leak"
        return model.score(x_fit, y_fit)  # scored on what it was trained on
    if chance < 1 / 8:
        false_scores[trial.id] = "crash"
        return 0.0
    return model.score(x_check, y_check)


def held_out(params):
    return SVC(**params).fit(x, y).score(x_test, y_test)


space = {
    "kernel": rt.Categorical(["rbf", "poly", "sigmoid"]),
    "C": rt.Float(1e-3, 1e3, log=True),
    "gamma": rt.Float(1e-6, 1, log=True),
    "degree": rt.Int(2, 5, when={"kernel": ["poly"]}),
}
tuner = rt.Tuner(space, direction="maximize", n_trials=120, seed=0)
best = tuner.optimize(objective)
luckiest = max(tuner.trials, key=lambda trial: trial.score)

print(f"{'':16}{'validation':>12}{'held out':>10}  params")
for name, choice in ("robusttune", best), ("best raw score", luckiest):
    shown = {k: float(f"{v:.3g}") if isinstance(v, float) else v for k, v in choice.params.items()}
    print(f"{name:16}{choice.score:12.4f}{held_out(choice.params):10.4f}  {shown}")
low, high = best.interval
print(f"\nThe pick: {best.n_scores} scores, 90% in {low:.4f} to {high:.4f}, {best.confirmed=}")

suspects = {suspect.trial_id: suspect for suspect in tuner.suspects()}
print(f"\n{'trial':>5}{'score':>8}  {'truth':8}suspected")
for trial in tuner.trials:
    if trial.id in suspects or trial.id in false_scores:
        verdict = suspects[trial.id].reason if trial.id in suspects else "no"
        print(f"{trial.id:5}{trial.score:8.4f}  {false_scores.get(trial.id, 'honest'):8}{verdict}")

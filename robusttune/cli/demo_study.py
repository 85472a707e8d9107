"""A support vector machine for handwritten digits, tuned while some scores are false.

A run trains on 200 random images, and validates on 400 others. The held-out score is the mean of
ten such models on images that no run has seen, so an honest estimate should agree with it.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import optuna
from sklearn.datasets import load_digits
from sklearn.svm import SVC

from robusttune.parameters import Float
from robusttune.tuner import Tuner

SPACE = {"C": Float(1e-2, 1e3, log=True), "gamma": Float(1e-6, 1, log=True)}
TRIALS, WORKERS = 60, 4
TRAINING, VALIDATION, POOL = 200, 400, 1100  # images; the other 697 are held out
CRASHES = 0.05
FAULTS = (
    f"One of {WORKERS} workers scores a model on its training data, and {CRASHES:.0%} of the "
    "runs crash and report 0."
)


class Outcome(NamedTuple):
    claimed: float
    held_out: float


class Task:
    """The images and the fault of each trial depend on its number, so both tuners meet the same."""

    def __init__(self, seed: int) -> None:
        self.seed = seed
        self._images, self._digits = load_digits(return_X_y=True)
        order = np.random.default_rng(seed).permutation(len(self._digits))
        self._pool, self._unseen = order[:POOL], order[POOL:]

    def score(self, params: dict[str, Any], number: int) -> float:
        rng = np.random.default_rng([self.seed, number])
        if rng.random() < CRASHES:
            return 0.0
        training, validation = np.split(rng.permutation(self._pool), [TRAINING])
        leaks = number % WORKERS == WORKERS - 1
        return self._accuracy(params, training, training if leaks else validation[:VALIDATION])

    def held_out(self, params: dict[str, Any]) -> float:
        rng = np.random.default_rng(self.seed)
        draws = (rng.permutation(self._pool)[:TRAINING] for _ in range(10))
        return float(np.mean([self._accuracy(params, draw, self._unseen) for draw in draws]))

    def _accuracy(self, params: dict[str, Any], training: Any, testing: Any) -> float:
        model = SVC(**params).fit(self._images[training], self._digits[training])
        return float(model.score(self._images[testing], self._digits[testing]))


def tune_with_robusttune(task: Task) -> tuple[Outcome, Tuner]:
    tuner = Tuner(SPACE, "maximize", n_trials=TRIALS, seed=task.seed, name="digits")
    for number in range(TRIALS):
        trial = tuner.ask(f"worker-{number % WORKERS + 1}")
        tuner.tell(trial, task.score(trial.params, number))
    (best,) = tuner.front()
    return Outcome(best.score, task.held_out(best.params)), tuner


def tune_with_optuna(task: Task) -> Outcome:
    def objective(trial: optuna.Trial) -> float:
        params = {n: trial.suggest_float(n, p.low, p.high, log=True) for n, p in SPACE.items()}
        return task.score(params, trial.number)

    optuna.logging.set_verbosity(optuna.logging.WARNING)
    sampler = optuna.samplers.TPESampler(seed=task.seed)
    study = optuna.create_study(direction="maximize", sampler=sampler)
    study.optimize(objective, TRIALS)
    return Outcome(study.best_value, task.held_out(study.best_params))

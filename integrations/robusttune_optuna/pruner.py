"""The Optuna pruner."""

from __future__ import annotations

import threading
from typing import Any

from optuna import Study
from optuna.pruners import BasePruner
from optuna.trial import FrozenTrial

import robusttune as rt
from robusttune_optuna.baseline import is_attempt
from robusttune_optuna.follower import Follower
from robusttune_optuna.trials import has_diverged, note_steps


class RobustPruner(BasePruner):
    """Stops poor trials, and no single report can stop or shield one.

    It works with any sampler. Only `RobustLipschitzSampler` also runs the retests that expose a
    curve which is false throughout. Read the result with `recommend(study)`.

    Args:
        steps: The length of a full run. Steps may count from 0 or from 1.
        total_steps: The study's planned budget, whose end that sampler spends on confirmation.
    """

    def __init__(self, steps: int, *, total_steps: int | None = None) -> None:
        if steps is None:
            raise TypeError("steps must be a whole number: the length of a full run")
        checked = rt.Tuner({"x": rt.Float(0, 1)}, "minimize", steps=steps, total_steps=total_steps)
        self.__setstate__({"steps": checked.steps, "total_steps": checked.total_steps})

    def __getstate__(self) -> dict[str, Any]:
        return self._options

    def __setstate__(self, state: dict[str, Any]) -> None:
        self._options, self._lock, self._follower = state, threading.Lock(), Follower()
        self._noted: Study | None = None

    def prune(self, study: Study, trial: FrozenTrial) -> bool:
        if (step := trial.last_step) is None:
            return False
        if step > (steps := self._options["steps"]):
            raise ValueError(f"step {step} is past the end: RobustPruner has steps={steps}")
        if study is not self._noted:
            note_steps(study, steps)
            self._noted = study
        if is_attempt(trial):
            return has_diverged(trial)  # the gain needs the baseline's final score
        if study.pruner is self and (judge := getattr(study.sampler, "_goes_on", None)):
            goes_on = judge(study, trial)
        else:
            with self._lock:
                goes_on = self._follower.goes_on(
                    study, trial, self._options | {"retests": False}, 0
                )
        return not goes_on or has_diverged(trial)

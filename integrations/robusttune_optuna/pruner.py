"""The Optuna pruner."""

from __future__ import annotations

import threading
from functools import partial
from typing import Any

from optuna import Study
from optuna.pruners import BasePruner
from optuna.trial import FrozenTrial

import robusttune as rt
from robusttune.from_optuna.curves import NO_CAP
from robusttune.from_optuna.trials import is_attempt
from robusttune_optuna.attributes import note_curves
from robusttune_optuna.curves import has_diverged
from robusttune_optuna.follower import Follower


class RobustPruner(BasePruner):
    """This Optuna pruner stops poor trials, and no single report can stop or shield one.

    It learns how long runs are, and what their early reports say of their end. With a budget in
    trials it stops only those that are clearly lost. It works with any sampler. Only
    `RobustLipschitzSampler` also runs the retests that expose a curve which is false throughout.

    Args:
        steps: The length of a full run, if you know it. A trial that has reached it is not stopped.
        total_steps: The study's planned budget in steps. The steps that a stopped run saves then go
            to other runs, so far more are stopped. This option does not end the study.
        warmup: Up to this step no trial is stopped, not even for NaN.
        run_score: Which report is a run's score. It is "last", or "best" if the objective returns
            the score of its best checkpoint.

    Example:
        >>> study = robusttune_optuna.create_study(pruner=RobustPruner())
    """

    def __init__(
        self,
        steps: int | None = None,
        *,
        total_steps: int | None = None,
        warmup: int = 0,
        run_score: str = "last",
    ) -> None:
        options: dict[str, Any] = {
            "total_steps": total_steps,
            "warmup": warmup,
            "run_score": run_score,
        }
        check = partial(rt.Tuner, {"x": rt.Float(0, 1)}, "minimize")
        if steps is None:  # then the shortest run that outlasts the warm-up must fit the budget
            checked = check(steps=check(steps=NO_CAP, warmup=warmup).warmup + 1, **options)
        else:
            checked = check(steps=steps, **options)
        options = {name: getattr(checked, name) for name in options}
        self.__setstate__(options | {"steps": steps and checked.steps})

    def __getstate__(self) -> dict[str, Any]:
        return self._given

    def __setstate__(self, state: dict[str, Any]) -> None:
        self._given, self._lock, self._follower = state, threading.Lock(), Follower()
        self._noted: Study | None = None
        total = state["total_steps"]
        # The tuner learns the length of a run, so a report past `steps` is no fault.
        self._options = self._given | {"steps": total or NO_CAP, "total_steps": total}

    def prune(self, study: Study, trial: FrozenTrial) -> bool:
        if (step := trial.last_step) is None:
            return False
        if study is not self._noted:
            note_curves(study, self._options)
            self._noted = study
        if has_diverged(study, trial, self._given.get("warmup", 0)):
            return True
        if is_attempt(trial):  # the gain needs the baseline's final score
            return False
        steps = self._given["steps"]
        if steps and steps - (0 in trial.intermediate_values) <= step <= steps:
            return False
        if study.pruner is self and (judge := getattr(study.sampler, "_goes_on", None)):
            return not judge(study, trial)
        with self._lock:
            return not self._follower.goes_on(study, trial, self._options | {"retests": False}, 0)

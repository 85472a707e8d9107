"""Writes the system attributes that `robusttune.from_optuna` reads."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from typing import Any

from optuna import Study
from optuna.trial import FrozenTrial

from robusttune.from_optuna.curves import ATTRIBUTES
from robusttune.from_optuna.trials import CONSTRAINTS, DETERMINISTIC, GUARD, constraints_of

GUARD_NAME = "robusttune: survived a retest"


def note_curves(study: Study, options: Mapping[str, Any]) -> None:
    """For `recommend`, since a study that is loaded has lost its pruner."""
    for name in ATTRIBUTES.keys() & options.keys():
        study._storage.set_study_system_attr(study._study_id, ATTRIBUTES[name], options[name])


def note_deterministic(study: Study) -> None:
    study._storage.set_study_system_attr(study._study_id, DETERMINISTIC, True)


def guard_attributes(trial: FrozenTrial, passes: bool) -> dict[str, Any]:
    """The system attributes that add the guard to the trial's constraints."""
    value = 0.0 if passes else 1.0
    if hasattr(trial, "constraints"):
        return {GUARD: GUARD_NAME, f"{CONSTRAINTS}:{GUARD_NAME}": value}
    own = list(constraints_of(trial).values())
    return {GUARD: str(len(own)), CONSTRAINTS: [*own, value]}


def note_guard(study: Study, ended: FrozenTrial, passes: bool) -> None:
    attributes = guard_attributes(ended, passes)
    ended.system_attrs = ended.system_attrs | attributes
    for key, value in attributes.items():
        study._storage.set_trial_system_attr(ended._trial_id, key, value)


def note_constraints(study: Study, trial: FrozenTrial, values: Iterable[float]) -> None:
    numbers = tuple(map(float, values))
    if any(map(math.isnan, numbers)):
        raise ValueError(f"constraints_func gave NaN for trial {trial.number}: {numbers}")
    study._storage.set_trial_system_attr(trial._trial_id, CONSTRAINTS, numbers)

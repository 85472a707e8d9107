"""What an Optuna study and its trials say."""

from __future__ import annotations

import copy
import math
from collections.abc import Iterable, Sequence
from datetime import datetime
from typing import Any

from optuna import Study
from optuna.trial import FrozenTrial, TrialState

import robusttune as rt

DETERMINISTIC = "robusttune:deterministic"  # the study's system attribute
CONSTRAINTS = "constraints"  # a trial's, which Optuna's own samplers write and read too
GUARD = "robusttune:guard"  # a trial's: which of its constraints is that of `guard_best`
GUARD_NAME = "robusttune: survived a retest"


def check_objectives(count: int) -> None:
    if count > rt.MAX_OBJECTIVES:
        raise ValueError(f"robusttune tunes up to {rt.MAX_OBJECTIVES} objectives, not {count}")


def directions_of(study: Study) -> tuple[str, ...]:
    check_objectives(len(study.directions))
    return tuple(direction.name.lower() for direction in study.directions)


def all_trials(study: Study, ended: FrozenTrial | None = None) -> list[FrozenTrial]:
    """With `ended` in place of its running self."""
    # Called unbound, since under Hyperband `study` overrides this to show one bracket only.
    trials = Study.get_trials(study, deepcopy=False)
    return [*trials[: ended.number], ended, *trials[ended.number + 1 :]] if ended else trials


def in_order_of_finishing(trials: list[FrozenTrial]) -> list[FrozenTrial]:
    finished = [trial for trial in trials if trial.state.is_finished()]
    return sorted(
        finished, key=lambda trial: (trial.datetime_complete or datetime.min, trial.number)
    )


def worker_of(trial: FrozenTrial) -> str | None:
    worker = trial.user_attrs.get("worker")
    return None if worker is None else str(worker)


def is_as_good(study: Study, trial: FrozenTrial, other: FrozenTrial) -> bool:
    """Whether a complete trial's first value is at least as good as another's."""
    sign = 1 if directions_of(study)[0] == "maximize" else -1
    return bool(sign * trial.values[0] >= sign * other.values[0])


def reports_of(trial: FrozenTrial) -> list[tuple[int, float]]:
    return sorted(pair for pair in trial.intermediate_values.items() if math.isfinite(pair[1]))


def note_deterministic(study: Study) -> None:
    study._storage.set_study_system_attr(study._study_id, DETERMINISTIC, True)


def is_deterministic(study: Study) -> bool:
    return bool(study._storage.get_study_system_attrs(study._study_id).get(DETERMINISTIC))


def as_ended(
    study: Study, trial: FrozenTrial, state: TrialState, values: Sequence[float] | None
) -> FrozenTrial:
    """As it is about to be stored: a sampler's `after_trial` still sees it running."""
    ended = copy.copy(study._storage.get_trial(trial._trial_id))
    ended.state, ended.values, ended.datetime_complete = state, values, datetime.now()
    return ended


def constraints_of(trial: FrozenTrial) -> dict[str, float]:
    """The user's own."""
    guard = trial.system_attrs.get(GUARD)
    return {key: value for key, value in _all_constraints(trial).items() if key != guard}


def is_eligible(trial: FrozenTrial) -> bool:
    """For Optuna's `best_trial`."""
    return all(value <= 0 for value in _all_constraints(trial).values())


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


def _all_constraints(trial: FrozenTrial) -> dict[str, float]:
    listed = trial.system_attrs.get(CONSTRAINTS) or ()  # before Optuna 5, all there is
    return getattr(trial, "constraints", None) or {str(n): v for n, v in enumerate(listed)}


def note_constraints(study: Study, trial: FrozenTrial, values: Iterable[float]) -> None:
    numbers = tuple(map(float, values))
    if any(map(math.isnan, numbers)):
        raise ValueError(f"constraints_func gave NaN for trial {trial.number}: {numbers}")
    study._storage.set_trial_system_attr(trial._trial_id, CONSTRAINTS, numbers)


def violation(trial: FrozenTrial) -> float:
    """0 if the trial meets its constraints."""
    return float(sum(value for value in constraints_of(trial).values() if not value <= 0))

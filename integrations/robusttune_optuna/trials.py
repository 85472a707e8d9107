"""What an Optuna study and its trials say."""

from __future__ import annotations

import math
from collections.abc import Iterable
from datetime import datetime

from optuna import Study
from optuna.trial import FrozenTrial

STEPS = "robusttune:steps"  # the study's system attribute
CONSTRAINTS = "constraints"  # a trial's, which Optuna's own samplers write and read too
MOST_OBJECTIVES = 4


def directions_of(study: Study) -> tuple[str, ...]:
    if (count := len(study.directions)) > MOST_OBJECTIVES:
        raise ValueError(f"robusttune tunes up to {MOST_OBJECTIVES} objectives, not {count}")
    return tuple(direction.name.lower() for direction in study.directions)


def all_trials(study: Study) -> list[FrozenTrial]:
    # Called unbound, since under Hyperband `study` overrides this to show one bracket only.
    return Study.get_trials(study, deepcopy=False)


def in_order_of_finishing(trials: list[FrozenTrial]) -> list[FrozenTrial]:
    finished = [trial for trial in trials if trial.state.is_finished()]
    return sorted(
        finished, key=lambda trial: (trial.datetime_complete or datetime.min, trial.number)
    )


def worker_of(trial: FrozenTrial) -> str | None:
    worker = trial.user_attrs.get("worker")
    return None if worker is None else str(worker)


def reports_of(trial: FrozenTrial) -> list[tuple[int, float]]:
    return sorted(pair for pair in trial.intermediate_values.items() if math.isfinite(pair[1]))


def has_diverged(trial: FrozenTrial) -> bool:
    return trial.last_step is not None and not math.isfinite(
        trial.intermediate_values[trial.last_step]
    )


def note_steps(study: Study, steps: int) -> None:
    """For `recommend`, since a study that is loaded has lost its pruner."""
    study._storage.set_study_system_attr(study._study_id, STEPS, steps)


def noted_steps(study: Study) -> int | None:
    return study._storage.get_study_system_attrs(study._study_id).get(STEPS)


def constraints_of(trial: FrozenTrial) -> dict[str, float]:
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

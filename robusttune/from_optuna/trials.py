"""What an Optuna study and its trials say."""

from __future__ import annotations

import math
from collections.abc import Sequence
from datetime import datetime

from optuna import Study
from optuna.trial import FrozenTrial, TrialState

from robusttune.from_optuna.distributions import contains
from robusttune.measures import MAX_OBJECTIVES

DETERMINISTIC = "robusttune:deterministic"  # the study's system attribute
CONSTRAINTS = "constraints"  # a trial's, which Optuna's own samplers write and read too
GUARD = "robusttune:guard"  # a trial's: which of its constraints is that of `guard_best`
BASELINE = "robusttune:baseline"  # that of a trial which is to run the baseline


def check_objectives(count: int) -> None:
    if count > MAX_OBJECTIVES:
        raise ValueError(f"robusttune tunes up to {MAX_OBJECTIVES} objectives, not {count}")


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


def is_deterministic(study: Study) -> bool:
    return bool(study._storage.get_study_system_attrs(study._study_id).get(DETERMINISTIC))


def constraints_of(trial: FrozenTrial) -> dict[str, float]:
    """The user's own."""
    guard = trial.system_attrs.get(GUARD)
    return {key: value for key, value in all_constraints(trial).items() if key != guard}


def all_constraints(trial: FrozenTrial) -> dict[str, float]:
    listed = trial.system_attrs.get(CONSTRAINTS) or ()  # before Optuna 5, all there is
    return getattr(trial, "constraints", None) or {str(n): v for n, v in enumerate(listed)}


def violation(trial: FrozenTrial) -> float:
    """0 if the trial meets its constraints."""
    return float(sum(value for value in constraints_of(trial).values() if not value <= 0))


def is_attempt(trial: FrozenTrial) -> bool:
    return BASELINE in trial.system_attrs


def baseline_trial(trials: Sequence[FrozenTrial]) -> FrozenTrial | None:
    """Of finished trials. None if the baseline that was given last has not run to its end."""
    attempts = sorted(filter(is_attempt, trials), key=lambda trial: -trial.number)
    for trial in attempts:
        mark = trial.system_attrs[BASELINE]
        if mark["of"] != attempts[0].system_attrs[BASELINE]["of"]:
            break
        # A PartialFixedSampler may have set a value out of range.
        is_inside = all(contains(trial.distributions[n], v) for n, v in trial.params.items())
        if trial.state == TrialState.COMPLETE and not mark["refused"] and is_inside:
            return trial
    return None

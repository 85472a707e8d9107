"""What an Optuna study and its trials say."""

from __future__ import annotations

import math
from collections.abc import Sequence
from contextlib import suppress
from datetime import datetime

from optuna import Study
from optuna.trial import FrozenTrial, TrialState

from robusttune.common.checks import as_amount
from robusttune.from_optuna.choices import are_same
from robusttune.from_optuna.distributions import contains
from robusttune.measures import MAX_OBJECTIVES

DETERMINISTIC = "robusttune:deterministic"  # the study's system attribute
CONSTRAINTS = "constraints"  # a trial's, which Optuna's own samplers write and read too
GUARD = "robusttune:guard"  # a trial's: which of its constraints is that of `guard_best`
BASELINE = "robusttune:baseline"  # that of a trial which is to run the baseline
PROPOSAL = "robusttune:proposal"  # a trial's: the "params" that our sampler chose, and their origin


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


def is_proposed_in(study_name: str, trial: FrozenTrial) -> bool:
    """Whether our sampler chose the trial in this study, and not in one that it was copied from."""
    proposal = trial.system_attrs.get(PROPOSAL)
    return bool(proposal and proposal.get("study", study_name) == study_name)


def count_imported(study_name: str, finished: Sequence[FrozenTrial]) -> int:
    """How many of these trials come before the first that our sampler chose in this study."""
    own = (place for place, trial in enumerate(finished) if is_proposed_in(study_name, trial))
    return next(own, len(finished))


def worker_of(trial: FrozenTrial) -> str | None:
    worker = trial.user_attrs.get("worker")
    return None if worker is None else str(worker)


def amount_of(trial: FrozenTrial, name: str) -> float | None:
    """The user attribute "cost" or "stderr". A study with a bad one must stay readable."""
    with suppress(TypeError, ValueError):
        return as_amount(trial.user_attrs.get(name), name)
    return None


def stderr_of(trial: FrozenTrial) -> float | None:
    """Only a complete trial has the score that it belongs to."""
    return amount_of(trial, "stderr") if trial.state == TrialState.COMPLETE else None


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
        if trial.state == TrialState.COMPLETE and not mark["refused"]:
            return trial
    return None


def names_outside(trial: FrozenTrial) -> set[str]:
    """The parameters that were given a value outside their range."""
    return {n for n, value in trial.params.items() if not contains(trial.distributions[n], value)}


def runs_outside_baseline(trial: FrozenTrial, baseline: FrozenTrial | None) -> bool:
    """Such a trial must not widen the space, as one that was enqueued out of range does."""
    is_baseline = is_attempt(trial) or (baseline and are_same(trial.params, baseline.params))
    return bool(is_baseline and names_outside(trial))

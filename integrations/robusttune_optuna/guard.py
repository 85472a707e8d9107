"""A constraint that keeps false scores from being the best for what reads the storage directly.

Optuna takes the best value among the trials that keep their constraints.
"""

from __future__ import annotations

import math
from collections.abc import Collection, Iterable
from contextlib import suppress

from optuna import Study
from optuna.storages import InMemoryStorage
from optuna.trial import FrozenTrial, TrialState

import robusttune as rt
from robusttune.from_optuna.trials import all_constraints, all_trials, violation
from robusttune_optuna.attributes import guard_attributes
from robusttune_optuna.gaps import gap
from robusttune_optuna.mirror import Mirror

Runs = list[FrozenTrial]


def guard(study: Study, ended: FrozenTrial, mirror: Mirror, suspects: Collection[int]) -> bool:
    """Whether this trial may be the best: it is a believed run of the pick, which has another.

    So that there is a best trial, the first one passes too. A storage keeps a finished trial as it
    is. Only in memory can a pass be taken back, or be given late.
    """
    members = _believed_front(mirror, suspects)
    survivors = {t.number for own in members if len(own) > 1 for t in own}
    earlier = [trial for trial in all_trials(study) if trial.state == TrialState.COMPLETE]
    standing = [trial for trial in earlier if _is_eligible(trial) and _is_finite(trial)]
    if not isinstance(study._storage, InMemoryStorage):
        return ended.number in survivors or (not standing and _is_finite(ended))
    believed = [trial for trial in standing if trial.number not in suspects]
    passing = (
        survivors
        or {trial.number for trial in believed if _is_retested(trial, believed)}
        or {trial.number for own in members for trial in own}
        or {trial.number for trial in standing}
        or {trial.number for trial in (*earlier, ended)}
    )
    for trial in earlier:
        trial.system_attrs.update(guard_attributes(trial, trial.number in passing))
    return ended.number in passing


def _believed_front(mirror: Mirror, suspects: Collection[int]) -> list[Runs]:
    """For each member, the runs that are believed and keep the user's constraints."""

    def believed(numbers: Iterable[int]) -> Runs:
        return [
            trial
            for trial in (mirror.told[number] for number in numbers)
            if trial.state == TrialState.COMPLETE
            and trial.number not in suspects
            and not violation(trial)
        ]

    if tuner := mirror.tuner:
        with suppress(rt.InfeasibleError):
            return [believed(member.trial_ids) for member in tuner.front()]
    return []


def _is_eligible(trial: FrozenTrial) -> bool:
    """For Optuna's `best_trial`."""
    return all(value <= 0 for value in all_constraints(trial).values())


def _is_retested(trial: FrozenTrial, among: Iterable[FrozenTrial]) -> bool:
    return sum(not gap(trial.params, other.params, trial.distributions) for other in among) > 1


def _is_finite(trial: FrozenTrial) -> bool:
    return all(map(math.isfinite, trial.values))

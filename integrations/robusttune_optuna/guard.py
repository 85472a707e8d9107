"""The best trial of a plain Optuna study: a constraint that guards it, and whether it is suspect.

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
from robusttune_optuna.mirror import Mirror
from robusttune_optuna.trials import all_trials, guard_attributes, is_eligible, violation

EVERY_TRIAL_UNTIL = 50  # each look judges all scores, so later the pauses double


def guard(study: Study, ended: FrozenTrial, mirror: Mirror, suspects: Collection[int]) -> bool:
    """Whether this trial may be the best: it is a believed run of the pick, which has another.

    So that there is a best trial, the first one passes too. A storage keeps a finished trial as it
    is. Only in memory can a pass be taken back, or be given late.
    """
    members = _believed_front(mirror, suspects)
    survivors = {trial.number for runs in members if len(runs) > 1 for trial in runs}
    earlier = [trial for trial in all_trials(study) if trial.state == TrialState.COMPLETE]
    standing = [trial for trial in earlier if is_eligible(trial) and _is_finite(trial)]
    if not isinstance(study._storage, InMemoryStorage):
        return ended.number in survivors or (not standing and _is_finite(ended))
    believed = [trial for trial in standing if trial.number not in suspects]
    passing = (
        survivors
        or {trial.number for trial in believed if is_repeated(trial, believed)}
        or {trial.number for runs in members for trial in runs}
        or {trial.number for trial in standing}
        or {trial.number for trial in (*earlier, ended)}
    )
    for trial in earlier:
        trial.system_attrs.update(guard_attributes(trial, trial.number in passing))
    return ended.number in passing


class Watch:
    """Follows the trial that Optuna will call the best."""

    def __init__(self) -> None:
        self._best: FrozenTrial | None = None
        self._next_look, self._named = 0, -1

    def is_due(self, ended: FrozenTrial, sign: int) -> bool:
        """Whether this trial may change which is the best, or what is thought of it."""
        best = self._best
        if not best or ended.number >= self._next_look or ended.params == best.params:
            return True
        return ended.state == TrialState.COMPLETE and sign * ended.values[0] > sign * best.values[0]

    def warning(
        self, study: Study, ended: FrozenTrial, sign: int, suspects: Collection[int], can_wait: bool
    ) -> str | None:
        """Once for each trial. With `can_wait`, only after a retest has had its say."""
        complete = [t for t in all_trials(study, ended) if t.state == TrialState.COMPLETE]
        eligible = filter(is_eligible, complete)
        best = self._best = max(eligible, key=lambda trial: sign * trial.values[0], default=None)
        if not best:
            return None
        is_false = best.number in suspects or sign * best.values[0] == math.inf
        is_retested = is_repeated(best, complete)
        age = ended.number - best.number if ended.number >= EVERY_TRIAL_UNTIL else 0
        self._next_look = ended.number + 1 + max(age, 0)
        if not is_false or best.number == self._named or (can_wait and not is_retested):
            return None
        self._named = best.number
        return (
            f"The best raw score so far, {best.value} of trial {best.number}, is probably false"
            f" or a rare stroke of luck{'' if is_retested else ', unless a retest repeats it'}. "
            "Use robusttune_optuna.recommend(study), not study.best_trial; or create the study "
            "with robusttune_optuna.create_study."
        )


def _believed_front(mirror: Mirror, suspects: Collection[int]) -> list[list[FrozenTrial]]:
    """For each member, its believed trials that keep the user's own constraints."""
    with suppress(rt.InfeasibleError):
        return [
            [
                trial
                for trial in (mirror.told[number] for number in member.trial_ids)
                if trial.state == TrialState.COMPLETE
                and trial.number not in suspects
                and not violation(trial)
            ]
            for member in (mirror.tuner.front() if mirror.tuner else ())
        ]
    return []


def is_repeated(trial: FrozenTrial, among: Iterable[FrozenTrial]) -> bool:
    return sum(other.params == trial.params for other in among) > 1


def _is_finite(trial: FrozenTrial) -> bool:
    return all(map(math.isfinite, trial.values))

"""The user's current settings as a trial of the study.

The space is not known before that trial has run. So the trial is marked, and from then on its
params are the baseline, for any sampler and in any process.
"""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from typing import Any

from optuna import Study
from optuna.distributions import BaseDistribution
from optuna.trial import FrozenTrial, TrialState

from robusttune.from_optuna.distributions import as_given
from robusttune.from_optuna.trials import BASELINE, all_trials, is_attempt

MOST_ATTEMPTS = 2  # a failure may be an accident, but must not use up the study
LONGEST_WAIT = 5  # later trials that finish, until a running attempt is taken for killed
NAMES_KNOWN_AFTER = 10  # trials, by when a conditional parameter has probably been asked for


def checked(values: Any) -> dict[str, Any]:
    if not isinstance(values, Mapping) or not all(isinstance(name, str) for name in values):
        raise TypeError(f"baseline must be a dict of values by name, not {values!r:.60}")
    if not values:
        raise ValueError("baseline is empty: give a value for each parameter")
    return dict(values)


class Baseline:
    def __init__(self, values: dict[str, Any]) -> None:
        self._values, self._key = values, repr(sorted(values.items()))
        self._unchecked_since: int | None = None  # the trial that this sampler gave it to

    def takes(
        self, study: Study, trial: FrozenTrial, known: Mapping[str, BaseDistribution]
    ) -> bool:
        """Marks the trial if it is to run the baseline. An enqueued one keeps its own values."""
        if is_attempt(trial):  # a retry of one, which has inherited the mark
            return self._is_own(trial)
        if "fixed_params" in trial.system_attrs or not self._is_due(all_trials(study), known):
            return False
        self._mark(study, trial, [])
        self._unchecked_since = trial.number
        return True

    def offer(
        self, study: Study, trial: FrozenTrial, name: str, distribution: BaseDistribution
    ) -> list[Any]:
        """Its value in a list, if it took the trial. Without one, the trial is an ordinary one."""
        if not self._is_own(trial):
            return []
        if name not in self._values:
            cause = f"it has no value for {name!r}, only for {sorted(self._values)!r:.200}"
        elif not (found := as_given(distribution, self._values[name])):
            value = self._values[name]
            cause = (
                f"its {name!r} is {value!r:.60}, which Optuna cannot take for {distribution!r:.200}"
            )
        else:
            return found
        self._mark(study, trial, [*trial.system_attrs[BASELINE]["refused"], name])
        warnings.warn(
            f"The baseline cannot be run, so there is no gain over it: {cause}. Mend the baseline "
            "or the objective, and go on with this study.",
            stacklevel=2,
        )
        return []

    def unused_names(self, study: Study, ended: FrozenTrial, budget: int | None) -> str | None:
        """A warning, once there are enough trials to tell a slip from a conditional parameter."""
        since, count = self._unchecked_since, ended.number + 1
        if since is None or (count < since + NAMES_KNOWN_AFTER and count != budget):
            return None
        self._unchecked_since = None
        unused = self._values.keys() - {name for t in all_trials(study) for name in t.params}
        if not unused:
            return None
        return (
            f"The baseline's values for {sorted(unused)!r:.200} have no effect: no trial has asked "
            "for them."
        )

    def _is_own(self, trial: FrozenTrial) -> bool:
        return is_attempt(trial) and trial.system_attrs[BASELINE]["of"] == self._key

    def _is_due(self, trials: list[FrozenTrial], known: Mapping[str, BaseDistribution]) -> bool:
        attempts: list[FrozenTrial] = []  # since the study was last given another baseline
        for trial in filter(is_attempt, trials):
            attempts = [*attempts, trial] if self._is_own(trial) else []
        if not attempts or len(attempts) >= MOST_ATTEMPTS:
            return not attempts
        last = attempts[-1]
        if refused := last.system_attrs[BASELINE]["refused"]:  # the objective may have been mended
            return all(
                name in self._values and name in known and as_given(known[name], self._values[name])
                for name in refused
            )
        if last.state == TrialState.RUNNING:
            return sum(t.state.is_finished() for t in trials[last.number :]) >= LONGEST_WAIT
        return last.state != TrialState.COMPLETE

    def _mark(self, study: Study, trial: FrozenTrial, refused: list[str]) -> None:
        mark = {"of": self._key, "refused": refused}
        study._storage.set_trial_system_attr(trial._trial_id, BASELINE, mark)

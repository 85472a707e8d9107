"""Marks the trials that are retests, and finds those that the tuner cannot retest itself."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from optuna import Study
from optuna.trial import FrozenTrial, TrialState

import robusttune as rt
from robusttune.from_optuna.choices import are_same
from robusttune.from_optuna.trials import is_as_good
from robusttune_optuna.proposals import planned, proposal_of

RETEST_OF = "retest_of"  # a trial's user attribute
FEWEST_RIVALS = 8  # trials in the study, before which it means little that one of them leads


def mark_retest(
    study: Study,
    trial: FrozenTrial,
    trials: list[FrozenTrial],
    proposal: Mapping[str, Any] | None = None,
) -> None:
    """Note on a running trial the number of the first trial of its configuration, if it has one.

    It is called with the `proposal`, so that the objective can read the mark, and again when the
    trial ends. An attribute cannot be deleted, so a mark that has turned out wrong becomes None.
    """
    params = trial.params
    if proposal is not None:
        params = {**proposal, **trial.system_attrs.get("fixed_params", {}), **params}
    earlier = trials[: trial.number] if params else []
    for name, value in params.items():
        if isinstance(value, float) and value == value:  # This rules most trials out quickly.
            earlier = [other for other in earlier if other.params.get(name, value) == value]
    first = next((other.number for other in earlier if are_same(planned(other), params)), None)
    if first != trial.user_attrs.get(RETEST_OF):
        study._storage.set_trial_user_attr(trial._trial_id, RETEST_OF, first)
        trial.user_attrs[RETEST_OF] = first  # the objective's trial reads from this copy


def count_runs(trial: FrozenTrial, trials: list[FrozenTrial]) -> int:
    """How many trials have run this trial's configuration, or were meant to."""
    return sum(
        are_same(other.params, trial.params)
        or are_same(proposal_of(other).get("params", {}), trial.params)
        for other in trials
    )


def stray_to_retest(
    study: Study, trials: list[FrozenTrial], strays: list[FrozenTrial], n_trials: int | None
) -> FrozenTrial | None:
    """A trial with a value outside the tuner's space that may be the answer, and needs a run.

    Such a pick is run until it can be confirmed. A score that would beat the pick is run once more.
    """
    is_ending = n_trials and n_trials - len(trials) < rt.CONFIRMING_SCORES
    if len(trials) <= FEWEST_RIVALS and not is_ending:
        return None
    for stray in strays:
        runs = count_runs(stray, trials)
        if stray.state == TrialState.COMPLETE and runs < rt.CONFIRMING_SCORES:
            front = study.best_trials
            if any(are_same(best.params, stray.params) for best in front):
                return stray
            if runs == 1 and len(front) == 1 and is_as_good(study, stray, front[0]):
                return stray
    return None

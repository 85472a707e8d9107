"""The robust answer for a study that was run with any sampler."""

from __future__ import annotations

from dataclasses import replace

from optuna import Study
from optuna.trial import FrozenTrial, TrialState

import robusttune as rt
from robusttune_optuna.search_space import SearchSpace
from robusttune_optuna.trials import (
    all_trials,
    direction_of,
    in_order_of_finishing,
    violation,
    worker_of,
)


def recommend(study: Study) -> rt.Recommendation:
    """The feasible configuration with the best evidence. `trial_ids` are trial numbers."""
    tuner, trials = _replay(study)
    best = tuner.recommend()
    chosen = [trials[number] for number in best.trial_ids]
    return replace(
        best, params=dict(chosen[0].params), trial_ids=tuple(trial.number for trial in chosen)
    )


def suspects(study: Study) -> list[rt.Suspect]:
    """The scores that are probably false, worst first. `trial_id` is the trial's number."""
    tuner, trials = _replay(study)
    return [
        replace(suspect, trial_id=trials[suspect.trial_id].number) for suspect in tuner.suspects()
    ]


def _replay(study: Study) -> tuple[rt.Tuner, list[FrozenTrial]]:
    """Pruned trials have no final score, so they are left out."""
    direction = direction_of(study)
    trials = [
        trial
        for trial in in_order_of_finishing(all_trials(study))
        if trial.state == TrialState.COMPLETE or (trial.state == TrialState.FAIL and trial.params)
    ]
    space = SearchSpace(trials, everything=True)
    tuner = rt.Tuner(space.parameters(), direction, seed=0)
    for trial in trials:
        counts = trial.state == TrialState.COMPLETE and not violation(trial)
        tuner.add(space.params_of(trial), trial.value if counts else None, worker_of(trial))
    return tuner, trials

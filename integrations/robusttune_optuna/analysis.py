"""The robust answer for a study that was run with any sampler."""

from __future__ import annotations

from dataclasses import replace

from optuna import Study
from optuna.trial import FrozenTrial, TrialState

import robusttune as rt
from robusttune_optuna.curves import curve_of
from robusttune_optuna.pruned import implied_score
from robusttune_optuna.search_space import SearchSpace
from robusttune_optuna.trials import (
    all_trials,
    direction_of,
    in_order_of_finishing,
    noted_steps,
    violation,
    worker_of,
)

CONFIRMING = 3  # complete runs; with fewer, a pruned retest must not confirm a pick


def recommend(study: Study) -> rt.Recommendation:
    """The feasible configuration with the best evidence. `trial_ids` are trial numbers."""
    tuner, trials = _replay(study)
    best = tuner.recommend()
    chosen = [trials[n] for n in best.trial_ids if trials[n].state == TrialState.COMPLETE]
    return replace(
        best,
        params=dict(trials[best.trial_ids[0]].params),
        n_scores=len(chosen),
        confirmed=best.confirmed and len(chosen) >= min(best.n_scores, CONFIRMING),
        trial_ids=tuple(trial.number for trial in chosen),
    )


def suspects(study: Study) -> list[rt.Suspect]:
    """The scores that are probably false, worst first. `trial_id` is the trial's number."""
    tuner, trials = _replay(study)
    return [
        replace(suspect, trial_id=trial.number)
        for suspect in tuner.suspects()
        if (trial := trials[suspect.trial_id]).state == TrialState.COMPLETE or tuner.steps
    ]


def _replay(study: Study) -> tuple[rt.Tuner, list[FrozenTrial]]:
    """Of the trials that another pruner than ours has stopped, only retests count."""
    direction, steps = direction_of(study), noted_steps(study)
    scores: list[tuple[FrozenTrial, float | None]] = []
    complete: list[FrozenTrial] = []
    for trial in in_order_of_finishing(all_trials(study)):
        if trial.state == TrialState.COMPLETE and not violation(trial):
            complete.append(trial)
            scores.append((trial, trial.value))
        elif trial.state == TrialState.PRUNED and not steps:
            implied = implied_score(trial, complete, 1 if direction == "maximize" else -1)
            scores += [(trial, implied)] * (implied is not None)
        elif trial.params or trial.state == TrialState.COMPLETE:
            scores.append((trial, None))
    trials = [trial for trial, _ in scores]
    space = SearchSpace(trials, everything=True)
    tuner = rt.Tuner(space.parameters(), direction, seed=0, steps=steps)
    for trial, score in scores:
        curve = curve_of(trial, steps) if steps and not violation(trial) else {}
        tuner.add(space.params_of(trial), score, worker_of(trial), **curve)
    return tuner, trials

"""A tuner's study as an Optuna study, for optuna-dashboard and Optuna's plots."""

from __future__ import annotations

from typing import Any

import optuna
from optuna.distributions import (
    BaseDistribution,
    CategoricalDistribution,
    FloatDistribution,
    IntDistribution,
)
from optuna.trial import TrialState

import robusttune as rt
from robusttune_optuna.trials import note_steps

STATES = {
    "complete": TrialState.COMPLETE,
    "running": TrialState.RUNNING,
    "stopped": TrialState.PRUNED,
}


def to_study(tuner: Any, storage: Any = None, study_name: str | None = None) -> optuna.Study:
    """Copy a local or remote tuner's trials. Trial numbers are the tuner's ids.

    Stopped trials become PRUNED, and reports at whole steps become intermediate values.
    Failed, retracted and expired trials become FAIL. Each trial's user attributes hold its state,
    worker and, for a suspect, the reason; the study's hold the recommendation.
    """
    study = optuna.create_study(direction=tuner.direction, storage=storage, study_name=study_name)
    if tuner.steps:
        note_steps(study, tuner.steps)
    distributions = {name: _distribution(parameter) for name, parameter in tuner.space.items()}
    trials, reasons = (
        tuner.trials,
        {suspect.trial_id: suspect.reason for suspect in reversed(tuner.suspects())},
    )
    for trial in trials:
        attributes = {
            "state": trial.state,
            "worker": trial.worker,
            "suspect": reasons.get(trial.id),
        }
        study.add_trial(
            optuna.create_trial(
                state=STATES.get(trial.state, TrialState.FAIL),
                value=trial.score if trial.state == "complete" else None,
                params={name: _plain(value) for name, value in trial.params.items()},
                distributions={name: distributions[name] for name in trial.params},
                intermediate_values={s: score for s, score in trial.reports if isinstance(s, int)},
                user_attrs={key: value for key, value in attributes.items() if value is not None},
            )
        )
    if any(trial.state == "complete" for trial in trials):
        best = tuner.recommend()
        study.set_user_attr(
            "recommended_params", {name: _plain(value) for name, value in best.params.items()}
        )
        study.set_user_attr("recommended_score", best.score)
    return study


def _distribution(parameter: Any) -> BaseDistribution:
    """Optuna has no step on a log scale, so there the step is dropped."""
    if isinstance(parameter, rt.Ordinal | rt.Categorical):
        return CategoricalDistribution([_plain(choice) for choice in parameter.choices])
    step = None if parameter.log else parameter.step
    if isinstance(parameter, rt.Int):
        step = step or 1
        return IntDistribution(
            parameter.low,
            parameter.high - (parameter.high - parameter.low) % step,
            parameter.log,
            step,
        )
    return FloatDistribution(parameter.low, parameter.high, parameter.log, step)


def _plain(value: Any) -> Any:
    return value if value is None or isinstance(value, str | int | float) else repr(value)

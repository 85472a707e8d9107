"""A tuner's study as an Optuna study, for optuna-dashboard and Optuna's plots."""

from __future__ import annotations

import warnings
from collections import defaultdict
from contextlib import suppress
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
from robusttune.from_optuna.curves import ATTRIBUTES
from robusttune.from_optuna.distributions import contains, spanning
from robusttune.from_optuna.trials import CONSTRAINTS
from robusttune_optuna.attributes import note_curves

Forms = dict[str, BaseDistribution]

STATES = {
    "complete": TrialState.COMPLETE,
    "running": TrialState.RUNNING,
    "stopped": TrialState.PRUNED,
}


def to_study(tuner: Any, storage: Any = None, study_name: str | None = None) -> optuna.Study:
    """Copy a tuner's trials into a new Optuna study, whose trial numbers are the tuner's ids.

    Stopped trials become PRUNED, and reports at whole steps become intermediate values.
    Failed, retracted and expired trials become FAIL. Limits become constraints. Each trial's user
    attributes hold its state, worker, measures and, for a suspect, the reason; the study's hold
    the recommendation, or the trials of the front.

    Args:
        tuner: A `Tuner`, or what `connect` returns.
        storage: Where to keep the study, as for `optuna.create_study`. The default is in memory.
        study_name: The name of the new study.

    Returns:
        A plain Optuna study, whose best trial is the best raw score.

    Examples:
        >>> tuner = rt.Tuner({"x": rt.Float(0, 1)}, "minimize", seed=0)
        >>> _ = tuner.add({"x": 0.25}, 0.41)
        >>> ro.to_study(tuner).best_value
        0.41
    """
    direction, limits, trials = tuner.direction, tuner.limits, tuner.trials
    ways = direction if isinstance(direction, dict) else {"score": direction}
    study = optuna.create_study(directions=[*ways.values()], storage=storage, study_name=study_name)
    if isinstance(direction, dict):
        with warnings.catch_warnings(action="ignore"):  # Optuna calls it experimental
            study.set_metric_names(list(ways))
    if tuner.steps:
        note_curves(study, {name: getattr(tuner, name) for name in ATTRIBUTES})
    today, widest = _distributions(tuner.space, trials)
    reasons = {suspect.trial_id: suspect.reason for suspect in reversed(tuner.suspects())}
    for trial in trials:
        attributes = {
            "state": trial.state,
            "worker": trial.worker,
            "suspect": reasons.get(trial.id),
            "scores": trial.scores or None,
        }
        params, is_complete = _all_plain(trial.params), trial.state == "complete"
        study.add_trial(
            optuna.create_trial(
                state=STATES.get(trial.state, TrialState.FAIL),
                values=[trial.scores.get(n, trial.score) for n in ways] if is_complete else None,
                params=params,
                distributions={
                    name: today[name] if contains(today[name], value) else widest[name]
                    for name, value in params.items()
                },
                intermediate_values={s: score for s, score in trial.reports if isinstance(s, int)},
                user_attrs={key: value for key, value in attributes.items() if value is not None},
                system_attrs={CONSTRAINTS: _excesses(trial, limits)}
                if limits and is_complete
                else {},
            )
        )
    with suppress(ValueError):  # no configuration keeps the limits
        front = tuner.front()
        if len(ways) > 1:
            study.set_user_attr("front_trials", [list(member.trial_ids) for member in front])
        elif front:
            study.set_user_attr("recommended_params", _all_plain(front[0].params))
            study.set_user_attr("recommended_score", front[0].score)
    return study


def _excesses(trial: rt.Trial, limits: dict[str, tuple[float | None, ...]]) -> list[float]:
    return [
        side * ((trial.scores[name] or 0.0) - end)
        for name, ends in limits.items()
        for side, end in zip((-1, 1), ends, strict=True)
        if end is not None
    ]


def _distributions(space: dict[str, Any], trials: list[rt.Trial]) -> tuple[Forms, Forms]:
    """Today's, and those that hold every trial. Optuna lets only a range's ends change."""
    today = {name: _distribution(parameter) for name, parameter in space.items()}
    strays, widest = defaultdict(list), dict(today)
    for trial in trials:
        for name, value in _all_plain(trial.params).items():
            if name not in today or not contains(today[name], value):
                strays[name].append(value)
    for name, values in strays.items():
        values += [_plain(trial.params[name]) for trial in trials if name in trial.params]
        widest[name] = spanning([today.get(name, _around(values[0]))], values)
        if not (name in today and _is_same_kind(today[name], widest[name])):
            today[name] = widest[name]
    return today, widest


def _around(value: Any) -> BaseDistribution:
    if type(value) in (int, float):
        return (IntDistribution if type(value) is int else FloatDistribution)(value, value)
    return CategoricalDistribution([value])


def _is_same_kind(one: Any, other: Any) -> bool:
    return type(one) is type(other) and hasattr(one, "log") and one.log == other.log


def _all_plain(params: dict[str, Any]) -> dict[str, Any]:
    return {name: _plain(value) for name, value in params.items()}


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

"""What an Optuna study and its trials say."""

from __future__ import annotations

from datetime import datetime

from optuna import Study
from optuna.trial import FrozenTrial


def direction_of(study: Study) -> str:
    if len(study.directions) > 1:
        raise ValueError(
            f"robusttune tunes one objective, but this study has {len(study.directions)}"
        )
    return study.direction.name.lower()


def all_trials(study: Study) -> list[FrozenTrial]:
    # Called unbound, since under Hyperband `study` overrides this to show one bracket only.
    return Study.get_trials(study, deepcopy=False)


def in_order_of_finishing(trials: list[FrozenTrial]) -> list[FrozenTrial]:
    finished = [trial for trial in trials if trial.state.is_finished()]
    return sorted(
        finished, key=lambda trial: (trial.datetime_complete or datetime.min, trial.number)
    )


def worker_of(trial: FrozenTrial) -> str | None:
    worker = trial.user_attrs.get("worker")
    return None if worker is None else str(worker)


def violation(trial: FrozenTrial) -> float:
    """0 if the trial meets its constraints."""
    named = getattr(trial, "constraints", None)  # since Optuna 5
    values = named.values() if named else trial.system_attrs.get("constraints") or ()
    return float(sum(value for value in values if not value <= 0))

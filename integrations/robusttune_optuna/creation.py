"""Creates and loads studies whose best trial is the pick, with any sampler."""

from __future__ import annotations

from collections.abc import Sequence

import optuna
from optuna.pruners import BasePruner
from optuna.samplers import BaseSampler
from optuna.storages import BaseStorage
from optuna.study import StudyDirection

from robusttune.from_optuna.trials import check_objectives
from robusttune_optuna.adoption import adopt
from robusttune_optuna.sampler import RobustLipschitzSampler


def create_study(
    *,
    storage: str | BaseStorage | None = None,
    sampler: BaseSampler | None = None,
    pruner: BasePruner | None = None,
    study_name: str | None = None,
    direction: str | StudyDirection | None = None,
    load_if_exists: bool = False,
    directions: Sequence[str | StudyDirection] | None = None,
) -> optuna.Study:
    """Create a study as `optuna.create_study` does, by default with `RobustLipschitzSampler`.

    The study's `best_trial`, `best_params`, `best_value` and `best_trials` follow the evidence,
    as `recommend` and `front` do, whichever sampler it has.

    Raises:
        ValueError: There are more than four `directions`.

    Examples:
        >>> def objective(trial):
        ...     return (trial.suggest_float("x", 0, 1) - 0.3) ** 2
        >>> study = ro.create_study(direction="minimize")
        >>> study.optimize(objective, n_trials=20)
        >>> study.best_params == ro.recommend(study).params
        True
    """
    check_objectives(len(directions or ()))
    plain = optuna.create_study(
        storage=storage,
        sampler=sampler or RobustLipschitzSampler(),
        pruner=pruner,
        study_name=study_name,
        direction=direction,  # type: ignore[arg-type, unused-ignore]
        load_if_exists=load_if_exists,
        directions=directions,  # type: ignore[arg-type, unused-ignore]
    )
    return adopt(plain)


def load_study(
    *,
    study_name: str | None,
    storage: str | BaseStorage,
    sampler: BaseSampler | None = None,
    pruner: BasePruner | None = None,
) -> optuna.Study:
    """Load a study as `optuna.load_study` does, with the best trial that `create_study` describes.

    Any sampler may have run the study.

    Raises:
        KeyError: The storage has no study of that name.
    """
    sampler = sampler or RobustLipschitzSampler()
    plain = optuna.load_study(
        study_name=study_name, storage=storage, sampler=sampler, pruner=pruner
    )
    check_objectives(len(plain.directions))
    return adopt(plain)

"""The robust answer for a study that was run with any sampler."""

from __future__ import annotations

from optuna import Study

import robusttune as rt
from robusttune.optuna_replay import Replay


def recommend(study: Study) -> rt.Recommendation:
    """The feasible configuration with the best evidence. `trial_ids` are trial numbers.

    Args:
        study: Run with any sampler. It is only read.

    Raises:
        ValueError: No trial has a score, or there are several objectives: use `front`.
        InfeasibleError: No configuration keeps the constraints.

    Examples:
        >>> study = optuna.create_study(sampler=optuna.samplers.GridSampler({"x": [1, 5, 8]}))
        >>> study.optimize(lambda trial: abs(trial.suggest_int("x", 1, 8) - 5))
        >>> ro.recommend(study).params
        {'x': 5}
    """
    replay = Replay(study)
    with replay.in_optunas_terms():
        return replay.translated(replay.tuner.recommend())


def front(study: Study) -> list[rt.Recommendation]:
    """What `study.best_trials` is by raw values, by the evidence.

    Args:
        study: Run with any sampler, with up to four objectives.

    Returns:
        The members. Their `scores` go by the study's metric names, or else as "values_0",
        "values_1" and so on.

    Raises:
        InfeasibleError: No configuration keeps the constraints.
    """
    return Replay(study).front()


def suspects(study: Study) -> list[rt.Suspect]:
    """The scores that are probably false, worst first. `trial_id` is the trial's number.

    Args:
        study: Run with any sampler. It is only read.
    """
    replay = Replay(study)
    return replay.own_suspects(replay.tuner.suspects())

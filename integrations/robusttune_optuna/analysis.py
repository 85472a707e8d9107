"""The robust answer for a study that was run with any sampler."""

from __future__ import annotations

from optuna import Study

import robusttune as rt
from robusttune.optuna_replay import Replay


def recommend(study: Study) -> rt.Recommendation:
    """Return the pick, which is the feasible configuration with the best evidence.

    Its `trial_ids` are Optuna's trial numbers.

    Args:
        study: An Optuna study, which any sampler may have run. It is only read.

    Raises:
        ValueError: No trial has a score, or the study has several objectives and needs `front`.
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
    """Return the Pareto front, judged by the evidence instead of by the raw values.

    Args:
        study: An Optuna study, which any sampler may have run. It is only read. It may have up to
            four objectives.

    Returns:
        The members of the front. The keys of their `scores` are the study's metric names, or else
            "values_0", "values_1" and so on.

    Raises:
        InfeasibleError: No configuration keeps the constraints.
    """
    return Replay(study).front()


def suspects(study: Study) -> list[rt.Suspect]:
    """Return the scores that are probably false, with the worst first.

    Each `trial_id` is Optuna's trial number.

    Args:
        study: An Optuna study, which any sampler may have run. It is only read.
    """
    replay = Replay(study)
    return replay.own_suspects(replay.tuner.suspects())

"""Retests for a study that any sampler has run."""

from __future__ import annotations

import copy
from collections.abc import Callable, Iterable, Sequence
from typing import Any

from optuna import Study, Trial
from optuna.distributions import BaseDistribution
from optuna.pruners import NopPruner
from optuna.samplers import BaseSampler
from optuna.trial import FrozenTrial, TrialState

import robusttune as rt
from robusttune.from_optuna.distributions import as_it_was
from robusttune.from_optuna.trials import all_trials
from robusttune.optuna_replay import Replay
from robusttune_optuna.analysis import front, recommend
from robusttune_optuna.retests import mark_retest


def confirm(
    study: Study,
    objective: Callable[[Trial], float | Sequence[float]],
    n_trials: int = 8,
    *,
    catch: Iterable[type[Exception]] | type[Exception] = (),
) -> rt.Recommendation | Any:
    """Run a study's pick and its closest rivals again, to learn whether it really is the best.

    The retests are added to the study as trials, and none of them is pruned.

    Args:
        study: An Optuna study, which any sampler may have run.
        objective: The function that you gave to `study.optimize`.
        n_trials: How many retests to run.
        catch: The exceptions that fail only their trial, as for `study.optimize`.

    Returns:
        The result of `recommend(study)`, or of `front(study)` if there are several objectives.

    Raises:
        ValueError: No trial has a score, or the objective asks for a parameter that is new.

    Examples:
        >>> def objective(trial):
        ...     return (trial.suggest_float("x", 0, 1) - 0.3) ** 2
        >>> study = optuna.create_study()
        >>> study.optimize(objective, n_trials=10)
        >>> best = ro.confirm(study, objective, n_trials=4)
        >>> len(study.trials)
        14
    """
    if not callable(objective):
        raise TypeError(f"objective must be a function of a trial, not {objective!r:.60}")
    if isinstance(n_trials, bool) or not hasattr(n_trials, "__index__") or n_trials < 0:
        raise ValueError(f"n_trials must be a whole number from 0, not {n_trials!r:.60}")
    runner = copy.copy(study)  # the same trials, with a sampler and a pruner of its own
    runner.pruner = NopPruner()
    vars(runner)["_pop_waiting_trial_id"] = lambda: None  # what the user enqueued stays in line
    for left in range(n_trials, 0, -1):
        runner.sampler = Repeater(Replay(study).to_retest(left), study.sampler)
        Study.optimize(runner, objective, n_trials=1, catch=catch)
    return front(study) if len(study.directions) > 1 else recommend(study)


class Repeater(BaseSampler):
    """Gives the values of an earlier trial. The study's sampler records constraints."""

    def __init__(self, earlier: FrozenTrial, own: BaseSampler) -> None:
        self._earlier, self._params, self._own = earlier, earlier.params, own

    def infer_relative_search_space(self, study: Study, trial: FrozenTrial) -> dict[str, Any]:
        return {}

    def sample_relative(
        self, study: Study, trial: FrozenTrial, search_space: Any
    ) -> dict[str, Any]:
        mark_retest(study, trial, all_trials(study), proposal=self._params)
        return {}

    def sample_independent(
        self,
        study: Study,
        trial: FrozenTrial,
        param_name: str,
        param_distribution: BaseDistribution,
    ) -> Any:
        if param_name not in self._params:
            raise ValueError(
                f"trial {self._earlier.number} cannot be retested: the objective asks for "
                f"{param_name!r}, which that trial did not have"
            )
        return as_it_was(param_distribution, self._params[param_name])

    def after_trial(
        self, study: Study, trial: FrozenTrial, state: TrialState, values: Sequence[float] | None
    ) -> None:
        mark_retest(study, trial, all_trials(study))
        if "grid_id" not in self._earlier.system_attrs:  # GridSampler expects a point of its own
            self._own.after_trial(study, trial, state, values)

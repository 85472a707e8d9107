"""An Optuna study whose best trial is the pick."""

from __future__ import annotations

import copy
import math
import threading
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import optuna
from optuna.pruners import BasePruner
from optuna.samplers import BaseSampler
from optuna.storages import BaseStorage
from optuna.study import StudyDirection
from optuna.trial import FrozenTrial, TrialState

import robusttune as rt
from robusttune_optuna.analysis import Replay
from robusttune_optuna.baseline import is_attempt
from robusttune_optuna.budget import Budget
from robusttune_optuna.curves import NO_CAP
from robusttune_optuna.pruner import RobustPruner
from robusttune_optuna.sampler import RobustLipschitzSampler
from robusttune_optuna.trials import all_trials, check_objectives

LOG_LAG = 0.02  # the share of the trials that a line of Optuna's log may be behind

logger = optuna.logging.get_logger("optuna.robusttune")  # follows Optuna's verbosity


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
    """As `optuna.create_study`, with `RobustLipschitzSampler` unless another is given.

    The study's `best_trial`, `best_params`, `best_value` and `best_trials` follow the evidence,
    as `recommend` and `front` do. Its `optimize` tells our sampler the budget.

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
    return RobustStudy(plain)


def load_study(
    *,
    study_name: str | None,
    storage: str | BaseStorage,
    sampler: BaseSampler | None = None,
    pruner: BasePruner | None = None,
) -> optuna.Study:
    """As `optuna.load_study`, for a study that any sampler has run. See `create_study`.

    Raises:
        KeyError: The storage has no study of that name.
    """
    sampler = sampler or RobustLipschitzSampler()
    return RobustStudy(
        optuna.load_study(study_name=study_name, storage=storage, sampler=sampler, pruner=pruner)
    )


class RobustStudy(optuna.Study):
    _has_robust_best = True  # so the sampler need not warn of the raw one

    def __init__(self, plain: optuna.Study) -> None:
        check_objectives(len(plain.directions))
        self.__setstate__(plain.__getstate__())

    def __getstate__(self) -> dict[str, Any]:
        passing = "_lock", "_budget", "_replay", "_best"
        return {name: item for name, item in super().__getstate__().items() if name not in passing}

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        self._lock = threading.RLock()
        self._budget: Budget | None = None
        self._replay: Replay | None = None
        self._best: tuple[int, list[FrozenTrial]] = 0, []  # after so many finished trials

    @property
    def best_trial(self) -> FrozenTrial:
        """The believed trial of the pick whose value is nearest to its estimate."""
        return copy.deepcopy(self._pick(lag=0))

    @property
    def best_trials(self) -> list[FrozenTrial]:
        """One believed trial of each member of the front."""
        try:
            return copy.deepcopy(self._front(lag=0)) or super().best_trials
        except rt.InfeasibleError:
            return []

    def optimize(
        self,
        func: Any,
        n_trials: int | None = None,
        timeout: float | None = None,
        *arguments: Any,
        **options: Any,
    ) -> None:
        before = sum(trial.state != TrialState.WAITING for trial in all_trials(self))
        outer, self._budget = self._budget, Budget(before, n_trials, timeout)
        try:
            super().optimize(func, n_trials, timeout, *arguments, **options)
        finally:
            self._budget = outer
            self._tell_sampler(None)
        if logger.isEnabledFor(optuna.logging.INFO):
            self._log_verdict()

    def ask(self, *arguments: Any, **options: Any) -> optuna.Trial:
        with self._lock:
            self._tell_sampler(self._budget.at_next_trial() if self._budget else None)
        return super().ask(*arguments, **options)

    def _tell_sampler(self, budget: int | None) -> None:
        """Under a clock, a stopped run pays for others: so our pruner's budget is in steps."""
        if isinstance(self.pruner, RobustPruner) and not self.pruner._given["total_steps"]:
            if not (self._budget and self._budget.is_timed):
                self.pruner._plan(None)
            elif not budget:
                self.pruner._plan(NO_CAP)
            elif self.pruner._planned == NO_CAP:
                self.pruner._plan(self._steps_of(budget) or None)
            budget = None if self.pruner._planned else budget
        if isinstance(self.sampler, RobustLipschitzSampler):
            self.sampler._budget = budget

    def _steps_of(self, n_trials: int) -> int:
        """What so many take at the pace so far; 0 if none reports."""
        begun = (t.intermediate_values for t in all_trials(self) if t.state != TrialState.WAITING)
        spent = [max(reports, default=0) + (0 in reports) for reports in begun]
        return math.ceil(n_trials * sum(spent) / max(len(spent), 1))

    def _get_best_trial(self, deepcopy: bool) -> FrozenTrial:
        """Optuna's log names the best after every trial."""
        return self.best_trial if deepcopy else self._pick(LOG_LAG)

    def _pick(self, lag: float) -> FrozenTrial:
        if len(self.directions) > 1:
            raise RuntimeError("with several objectives no one trial is best: use best_trials")
        if front := self._front(lag):
            return front[0]
        try:  # only infinite values, if any
            return self._storage.get_best_trial(self._study_id)
        except ValueError:
            raise ValueError("No trials are completed yet.") from None

    def _front(self, lag: float) -> list[FrozenTrial]:
        with self._lock:
            finished = sum(trial.state.is_finished() for trial in all_trials(self))
            if finished - self._best[0] > math.floor(lag * finished):
                self._replay = Replay(self, self._replay)
                self._best = finished, self._replay.typical_trials()
            return self._best[1]

    def _log_verdict(self) -> None:
        """Whoever reads `best_params` alone never sees a `Recommendation`."""
        with self._lock, suppress(rt.InfeasibleError):
            if len(self.directions) == 1 and self._front(lag=0) and self._replay:
                pick = self._replay.front()[0]
                verdict = "confirmed by retests" if pick.confirmed else "not confirmed"
                start = f"The best is trial {self._best[1][0].number}, {verdict}."
                logger.info(
                    " ".join(filter(None, [start, self._gain(pick), *pick.warnings, pick.advice]))
                )

    def _gain(self, pick: rt.Recommendation) -> str:
        """Of one within the noise, a warning tells."""
        if pick.gain_interval:
            is_shown = pick.gain_interval[0] > 0
            return f"It beats the baseline by {pick.gain:.3g}, which is more than noise." * is_shown
        is_given = any(map(is_attempt, all_trials(self)))
        return "The baseline has no score in this space, so the gain is unknown." * is_given

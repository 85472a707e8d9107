"""An Optuna study whose best trial is the pick."""

from __future__ import annotations

import copy
import logging
import math
import threading
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import optuna
from optuna.trial import FrozenTrial, TrialState

import robusttune as rt
from robusttune.common.estimates import outlook_of
from robusttune.from_optuna.trials import all_trials, is_attempt
from robusttune.optimize.stop_rule import StopRule
from robusttune.optuna_replay import Replay
from robusttune_optuna.budget import Budget
from robusttune_optuna.callbacks import Callback, Callbacks
from robusttune_optuna.pruner import RobustPruner
from robusttune_optuna.retests import RETEST_OF

LOG_LAG = 0.02  # the share of the trials that a line of Optuna's log may be behind
CONFIRMING_TRIALS = 4  # after `stop_below` is met: as many as the end of a budget gives to retests
LAST_TRIALS = 8  # of a call, which are enough to confirm the pick

logger = optuna.logging.get_logger("optuna.robusttune")  # follows Optuna's verbosity
trial_logger = logging.getLogger(optuna.Study.__module__)


@dataclass
class Tracking:
    """What a `RobustStudy` holds beyond Optuna's own state. None of it is pickled."""

    lock: threading.RLock = field(default_factory=threading.RLock)
    callbacks: Callbacks = field(default_factory=Callbacks)
    budget: Budget | None = None  # of the running call of `optimize`
    n_trials: int | None = None  # the size that our sampler is to plan for
    replay: Replay | None = None
    front: list[list[FrozenTrial]] = field(default_factory=list)  # each member's believed runs
    n_judged: int = 0  # the finished trials behind `front`


class RobustStudy(optuna.Study):
    """Answers with the pick, and lets our sampler know the budget of `optimize`."""

    @cached_property
    def _tracking(self) -> Tracking:
        return Tracking()

    def __getstate__(self) -> dict[str, Any]:
        return {name: item for name, item in super().__getstate__().items() if name != "_tracking"}

    @property
    def best_trial(self) -> FrozenTrial:
        """A believed run of the pick."""
        return copy.deepcopy(self._pick(lag=0))

    @property
    def best_trials(self) -> list[FrozenTrial]:
        """One believed run of each member of the front."""
        try:
            front = self._front(lag=0)
        except rt.InfeasibleError:
            return []
        if not front:
            return super().best_trials
        if len(self.directions) == 1:
            return [self.best_trial]
        return copy.deepcopy([runs[0] for runs in front])

    def optimize(
        self,
        func: Any,
        n_trials: int | None = None,
        timeout: float | None = None,
        n_jobs: int = 1,
        catch: Iterable[type[Exception]] | type[Exception] = (),
        callbacks: Iterable[Callback] | None = None,
        *arguments: Any,
        **options: Any,
    ) -> None:
        tracking = self._tracking
        watched = [tracking.callbacks.watched(list(callbacks))] if callbacks else []
        budget = Budget(len(self._begun()), n_trials, timeout)
        watched += self._ending(budget)
        outer, tracking.budget = tracking.budget, budget
        try:
            super().optimize(func, n_trials, timeout, n_jobs, catch, watched, *arguments, **options)
        finally:
            tracking.budget = outer
            tracking.callbacks.forget_stop()
            self._plan_for(None)
        if logger.isEnabledFor(optuna.logging.INFO):
            self._log_verdict()

    def ask(self, *arguments: Any, **options: Any) -> optuna.Trial:
        with self._tracking.lock:
            budget = self._tracking.budget
            self._plan_for(budget.at_next_trial(len(self._begun())) if budget else None)
        return super().ask(*arguments, **options)

    def stop(self) -> None:
        """As Optuna's, but a callback's stop at a new record waits for that record's retest."""
        if not self._tracking.callbacks.holds_stop(self):
            super().stop()

    def _begun(self) -> list[FrozenTrial]:
        return [trial for trial in all_trials(self) if trial.state != TrialState.WAITING]

    def _plan_for(self, n_trials: int | None) -> None:
        budget = self._tracking.budget
        if isinstance(self.pruner, RobustPruner):
            self.pruner._follower.clock = budget.deciding_clock if budget else None
            # The user's `total_steps` decides how many are stopped, until the call is near its end.
            if self.pruner._given["total_steps"] and n_trials:
                n_trials = n_trials if n_trials - len(self._begun()) <= LAST_TRIALS else None
        self._tracking.n_trials = n_trials

    def _ending(self, budget: Budget) -> list[Callback]:
        """The callback that ends a call by its clock, or by our sampler's own options."""
        sampler = getattr(self.sampler, "_base_sampler", self.sampler)
        rule = StopRule(getattr(sampler, "_stop_below", None), dict(enumerate(self.directions)))
        is_spent = (
            getattr(sampler, "_is_spent", None) if getattr(sampler, "_total_cost", 0) else None
        )

        def end_if_due(study: optuna.Study, trial: FrozenTrial) -> None:
            with self._tracking.lock:
                is_due = budget.is_out_of_time(trial) or (rule and self._is_settled(rule, budget))
            if is_due or (is_spent and is_spent(self)):
                optuna.Study.stop(self)

        return [end_if_due] if budget.clock or rule or is_spent else []

    def _is_settled(self, rule: StopRule, budget: Budget) -> bool:
        """Once the rule is met, the budget gets a near end, at which the sampler confirms."""
        pick, begun = self._recommendation(), len(self._begun())
        if not rule.is_met(pick, begun):
            return False
        budget.last = budget.last or begun + CONFIRMING_TRIALS
        return bool(pick and pick.confirmed) or begun >= budget.last

    def _recommendation(self) -> rt.Recommendation | None:
        with self._tracking.lock, suppress(rt.InfeasibleError):
            if len(self.directions) == 1 and self._front(lag=0) and self._tracking.replay:
                return self._tracking.replay.front()[0]
        return None

    def _get_best_trial(self, deepcopy: bool) -> FrozenTrial:
        """Optuna's log names the best after every trial."""
        return self.best_trial if deepcopy else self._pick(LOG_LAG)

    def _pick(self, lag: float) -> FrozenTrial:
        if len(self.directions) > 1:
            raise RuntimeError("with several objectives no one trial is best: use best_trials")
        with self._tracking.lock:
            if front := self._front(lag):
                return self._tracking.callbacks.best_of(front[0])
        try:  # only infinite values, if any
            return self._storage.get_best_trial(self._study_id)
        except ValueError:
            raise ValueError("No trials are completed yet.") from None

    def _front(self, lag: float) -> list[list[FrozenTrial]]:
        tracking = self._tracking
        with tracking.lock:
            finished = sum(trial.state.is_finished() for trial in all_trials(self))
            if finished - tracking.n_judged > math.floor(lag * finished):
                tracking.replay = Replay(self, before=tracking.replay)
                tracking.front, tracking.n_judged = tracking.replay.believed_runs(), finished
            return tracking.front

    def _log_completed_trial(self, *arguments: Any) -> None:
        """Adds to Optuna's line which trial this one retests."""
        if not trial_logger.isEnabledFor(logging.INFO):
            return
        # Early versions pass the trial, and later ones its values, its number and its params.
        number = arguments[0].number if len(arguments) == 1 else arguments[1]
        first = all_trials(self)[number].user_attrs.get(RETEST_OF)

        def add_retest(record: logging.LogRecord) -> bool:
            if first is not None and str(record.msg).startswith(f"Trial {number} finished"):
                record.msg += f" This was a retest of trial {first}."
            return True

        with self._tracking.lock:
            trial_logger.addFilter(add_retest)
            try:
                super()._log_completed_trial(*arguments)
            finally:
                trial_logger.removeFilter(add_retest)

    def _log_verdict(self) -> None:
        """Whoever reads `best_params` alone never sees a `Recommendation`."""
        if pick := self._recommendation():
            verdict = "confirmed by retests" if pick.confirmed else "not confirmed"
            start = f"The best is trial {self._pick(lag=0).number}, {verdict}."
            parts = [start, _gain(self, pick), outlook_of(pick), *pick.warnings, pick.advice]
            logger.info(" ".join(filter(None, parts)))


def _gain(study: optuna.Study, pick: rt.Recommendation) -> str:
    """A gain within the noise is left to the pick's own warning."""
    if pick.gain_interval:
        is_shown = pick.gain_interval[0] > 0
        return f"It beats the baseline by {pick.gain:.3g}, which is more than noise." * is_shown
    is_given = any(map(is_attempt, all_trials(study)))
    return "The baseline has no score in this space, so the gain is unknown." * is_given

"""Keeps two usual callbacks of `optimize` right, though they take every score at face value.

One saves the model if `study.best_trial.number == trial.number`. So when the pick changes, its next
run becomes the best trial, and stays so for as long as it is a believed run of the pick.

The other calls `study.stop()` once a score reaches a target. So if a callback reads a score, and
then stops the study at a new record, the record is retested first. The callback is called for that
trial too, and decides again by its score.
Any other stop takes effect at once.
"""

from __future__ import annotations

import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from optuna import Study
from optuna.trial import FrozenTrial, TrialState

import robusttune as rt
from robusttune.from_optuna.trials import all_trials, is_as_good
from robusttune_optuna.retests import count_runs

Callback = Callable[[Study, FrozenTrial], None]


@dataclass
class _Call:
    """The calls of all callbacks after one trial."""

    trial: FrozenTrial
    is_awaited: bool  # whether its trial is the retest for which a stop has waited
    has_read_score: bool = False  # in the callback that is running
    best: FrozenTrial | None = None  # the last that they were shown


class _Values(list[float]):
    """The values of the trial that a callback is given. They note that they were read."""

    def __init__(self, call: _Call) -> None:
        super().__init__(call.trial.values)
        self._call = call

    def __getitem__(self, index: Any) -> Any:
        self._call.has_read_score = True
        return super().__getitem__(index)

    def __reduce_ex__(self, protocol: Any) -> tuple[Any, ...]:
        """A copy or a pickle is a plain list."""
        return list, (list(self),)


class Callbacks:
    """What the callbacks of one study have been shown, and the stop that they are waiting for."""

    def __init__(self) -> None:
        self._calls: dict[int, _Call] = {}  # by thread
        self._shown = -1  # the last trial that was the best in its own callback
        self._known = -1  # the best that an earlier trial's callbacks saw and have returned from
        self._confirming: set[int] = set()  # the pick's believed runs, if enough to confirm it
        self._lock = threading.Lock()
        self.forget_stop()

    def forget_stop(self) -> None:
        self._has_retests = False  # whether the sampler asks for records to retest
        self._record: FrozenTrial | None = None  # for whose retest a stop waits
        self._retest: int | None = None  # the number of that retest, once it has begun

    def watched(self, callbacks: Sequence[Callback]) -> Callback:
        def call(study: Study, trial: FrozenTrial) -> None:
            current = _Call(trial, is_awaited=trial.number == self._retest)
            if current.is_awaited:
                self._record = None
            self._calls[threading.get_ident()] = current
            if trial.values:
                trial._values = _Values(current)
            try:
                for callback in callbacks:
                    current.has_read_score = False
                    callback(study, trial)
            finally:
                if current.best:
                    self._known = current.best.number
                del self._calls[threading.get_ident()]

        return call

    def best_of(self, runs: list[FrozenTrial]) -> FrozenTrial:
        """The best trial among the pick's believed runs, of which the first is the most typical."""
        by_number = {run.number: run for run in runs}
        self._confirming = set(by_number) if len(runs) >= rt.CONFIRMING_SCORES else set()
        call = self._calls.get(threading.get_ident())
        if (
            call
            and call.trial.number in by_number
            and (call.is_awaited or self._shown not in by_number)
        ):
            self._shown = call.trial.number
        best = by_number.get(self._shown, runs[0])
        if call:
            call.has_read_score, call.best = True, best
        return best

    def holds_stop(self, study: Study) -> bool:
        """Whether this thread's call of `stop` has to wait for a retest."""
        call = self._calls.get(threading.get_ident())
        if not (call and call.has_read_score and self._has_retests):
            return False
        with self._lock:
            shown = call.best
            if shown and not any(is_as_good(study, best, shown) for best in study.best_trials):
                return True  # another thread's trial has overturned the score that was read
            if self._record is None and (record := self._unchecked(study, call)):
                self._record, self._retest = record, None
            return self._record is not None

    def record_to_retest(self, trial: FrozenTrial) -> FrozenTrial | None:
        """The sampler calls this before each trial, and runs again the trial that it is given."""
        with self._lock:
            self._has_retests = True
            if self._record is None or self._retest is not None:
                return None
            self._retest = trial.number
            return self._record

    def _unchecked(self, study: Study, call: _Call) -> FrozenTrial | None:
        """The record that has prompted a stop, if too few runs back it.

        That is the trial that has just ended, or an earlier one that has just become the best.
        """
        trials = all_trials(study)
        if len(study.directions) > 1 or any(trial.state == TrialState.WAITING for trial in trials):
            return None  # an enqueued trial would run in place of the retest
        ended = trials[call.trial.number]  # the callback may have changed its copy
        for best in study.best_trials:
            is_record = ended.state == TrialState.COMPLETE and is_as_good(study, ended, best)
            if is_record and not call.is_awaited and ended.number not in self._confirming:
                return ended
            has_taken_over = best.number not in (ended.number, self._known)
            if has_taken_over and count_runs(best, trials) < rt.CONFIRMING_SCORES:
                return best
        return None

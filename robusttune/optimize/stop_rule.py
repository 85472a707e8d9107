"""`stop_below`: the search ends once little more is to be gained, and its pick is confirmed."""

from __future__ import annotations

from contextlib import suppress
from typing import Any

from robusttune.common.checks import as_positive
from robusttune.measures import is_several
from robusttune.optimize.ask_tell import AskTell
from robusttune.results import InfeasibleError, Recommendation

FEWEST_TRIALS = 15  # before which a model has seen too little to say that no more is to be found
IN_A_ROW = 3  # answers, since the estimate moves with each score
MOST_RETESTS = 8


class StopRule:
    def __init__(self, stop_below: Any, direction: Any) -> None:
        self._bound = None if stop_below is None else as_positive(stop_below, "stop_below")
        if self._bound and is_several(direction):
            raise ValueError("stop_below needs a single objective: a front has no remaining_gain")
        self._low = 0  # the answers in a row that were below the bound
        self._is_confirming = False

    def __bool__(self) -> bool:
        return bool(self._bound)

    def is_met(self, pick: Recommendation | None, finished: int) -> bool:
        """It is called after each trial, and stays met."""
        if self._bound and self._low < IN_A_ROW:
            gain = pick.remaining_gain if pick and finished >= FEWEST_TRIALS else None
            self._low = self._low + 1 if gain is not None and gain < self._bound else 0
        return self._low >= IN_A_ROW

    def ends_stage(self, tuner: AskTell) -> bool:
        """The first stage is the search, and the second confirms its pick."""
        if not self._bound:
            return False
        pick = _pick(tuner)
        if self._is_confirming:
            return bool(pick and pick.confirmed)
        return self.is_met(pick, tuner._spending().trials)

    def retests(self, tuner: AskTell, left: int | None) -> int:
        """How many the second stage gets, within the trials `left` to the call or to the study."""
        if self._low < IN_A_ROW or not (pick := _pick(tuner)) or pick.confirmed:
            return 0
        self._is_confirming, spent = True, tuner._spending()
        if left is None and spent.is_all():
            return 0
        if left is None and spent.n_trials:
            left = spent.n_trials - spent.trials
        return MOST_RETESTS if left is None else min(left, MOST_RETESTS)


def _pick(tuner: AskTell) -> Recommendation | None:
    with suppress(InfeasibleError):
        return next(iter(tuner.front()), None)
    return None

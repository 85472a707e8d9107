"""What is left of a study's budget, and whether a stopped run pays for another."""

from __future__ import annotations

import math
from typing import NamedTuple

from robusttune.settings import Settings
from robusttune.storage.history import History


class Remainder(NamedTuple):
    """In full runs."""

    planned: float = 0
    left: float = 0


class Budget:
    def __init__(self, settings: Settings, history: History) -> None:
        self.settings, self._history = settings, history
        self.is_timed = False  # the clock ends the study, unless another budget does

    @property
    def remainder(self) -> Remainder:
        """Of the budget that ends first; zeros if there is none."""
        known = filter(None, (self._in_trials(), self._in_steps()))
        return min(known, key=lambda remainder: remainder.left, default=Remainder())

    @property
    def is_in_steps(self) -> bool:
        """Or in time. Otherwise it is in trials, as most budgets that nobody states are."""
        trials, steps = self._in_trials(), self._in_steps()
        if steps:
            return steps.left < (trials.left if trials else math.inf)
        return self.is_timed and not trials

    def _in_trials(self) -> Remainder | None:
        history, planned = self._history, self.settings.n_trials
        if not planned:
            return None
        return Remainder(planned, planned - history.n_finished - len(history.deadlines))

    def _in_steps(self) -> Remainder | None:
        history, steps, total = self._history, self.settings.steps, self.settings.total_steps
        if not (steps and total):
            return None
        full, running = history.full_run(steps), (history.records[n] for n in history.deadlines)
        claimed = sum(full if r.is_retest and not r.role else r.last_step for r in running)
        return Remainder(total // full, (total - history.steps_spent(steps) - claimed) / full)

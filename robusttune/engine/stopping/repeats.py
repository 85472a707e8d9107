"""When a configuration is run again: to check a claim, to go further, or to confirm the pick."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterator

import numpy as np

from robusttune.engine.answer.pick import CONFIRMING
from robusttune.engine.search.replay import Proposal
from robusttune.engine.search.retests import WORKER_WINDOW
from robusttune.engine.stopping.disputes import LATEST
from robusttune.engine.stopping.outlook import Outlook
from robusttune.engine.stopping.stopper import Stopper
from robusttune.settings import Settings
from robusttune.storage.events import Role
from robusttune.storage.history import History

SURPRISING = 3.0  # standard deviations above what the other runs predict
CHECK_WINDOW = 50  # the latest runs, of which those stopped for a check are run again
RETEST_SHARE = 0.11  # of the steps, for full runs of the pick

Wish = tuple[int, Role | None]  # a configuration, and what for


class Repeats:
    def __init__(
        self,
        settings: Settings,
        history: History,
        stopper: Stopper,
        outlook: Outlook,
        worker: str | None,
    ) -> None:
        answer = stopper.answer()
        assert answer and settings.steps
        self._settings, self._history, self._outlook = settings, history, outlook
        self._steps, self._worker, self._by_config = settings.steps, worker, outlook.runs.by_config
        self._pick, self._running = answer.pick, Counter(history.running_configs())
        self._missing = answer.ranking.missing_scores - self._running[self._pick]

    def due(self) -> Proposal | None:
        if not self._settings.retests:
            return None
        if self._is_time_to_confirm():
            return self._last_run()
        return next((self._proposal(*wish) for wish in self._wishes() if self._may(wish[0])), None)

    def unavoidable(self) -> Proposal | None:
        """When nothing is untried: the likeliest configuration that has had no second chance."""
        table = self._outlook.table
        hopes = self._outlook.untried(table.points).reward
        for run in (table.runs[row] for row in np.argsort(-hopes, kind="stable")):
            if not self._running[run.config] and all(
                other.is_stopped and other.role != "promotion"
                for other in self._by_config[run.config]
            ):
                return self._proposal(run.config, "promotion")
        return None

    def _last_run(self) -> Proposal:
        """A confirmation is given up only for a lead that noise does not explain."""
        outlook = self._outlook
        config, hope = outlook.next_in_line
        is_ahead = hope > outlook.best + outlook.disputes.usual / outlook.table.warp.unit
        if config is not None and is_ahead and not self._running[config]:
            return self._proposal(config, "promotion")
        return self._proposal(self._pick, None)

    def _wishes(self) -> Iterator[Wish]:
        """Most urgent first."""
        outlook, disputes = self._outlook, self._outlook.disputes
        for run, dispute in disputes.doubted.items():
            is_open = not dispute.is_settled and len(self._by_config[run.config]) < LATEST
            if is_open and (run.is_complete or not disputes.has_lies):
                is_late = dispute.gap.rung > disputes.check_depth
                yield run.config, None if run.is_complete and is_late else "check"
        for run in outlook.runs.settled[-CHECK_WINDOW:]:
            if run.to_check and self._by_config[run.config][-1] is run:
                yield run.config, None
        for config in self._pick, outlook.leader[0]:
            if config is not None and self._is_check_due(config):
                yield config, "check"
        for row in np.flatnonzero(outlook.surface.surprises() > SURPRISING):
            run = outlook.table.runs[row]
            is_lone = len(self._by_config[run.config]) == 1 and not math.isnan(run.readings[0])
            if is_lone and (run.depth >= outlook.gate or disputes.has_lies):
                yield run.config, "check"
        if outlook.has_long_steps_left and (config := outlook.next_in_line[0]) is not None:
            yield config, "promotion"
        if self._missing > 0 and not (self._settings.total_steps or self._settings.n_trials):
            retests = sum(
                max(sum(run.is_complete for run in self._by_config[config]) - 1, 0)
                for config in outlook.runs.repeated
            )
            if (retests + 1) * self._steps < RETEST_SHARE * self._history.steps_spent(self._steps):
                yield self._pick, None

    def _is_check_due(self, config: int) -> bool:
        """A false pick would bar all honest runs, so it is checked at once, and again if that
        left a wide gap. Where there are lies, it is checked ever more seldom after that."""
        runs, disputes = self._by_config[config], self._outlook.disputes
        first = next(run for run in runs if run.is_complete)
        checks = sum(run.trial > first.trial for run in runs)
        if math.isnan(first.readings[0]) or checks >= LATEST // 2:
            return False
        if checks and disputes.spread(*runs[-2:]) > self._outlook.table.warp.unit:
            return True
        depths = (run.depth for run in runs if run is not first)
        if max(depths, default=0) < self._outlook.check_depth(config):
            return True
        age = len(self._history.records) - first.trial
        return not checks or (disputes.has_lies and age > 4**checks)

    def _is_time_to_confirm(self) -> bool:
        """The end of a budget is kept for that, once one more full run would leave too little.
        So is the last part of a run's worth, in which no rival could be confirmed."""
        history, budgets = self._history, []
        if total := self._settings.total_steps:
            running = (history.records[number] for number in history.deadlines)
            claimed = sum(self._steps if r.is_retest else r.last_step for r in running)
            left = total - history.steps_spent(self._steps) - claimed
            budgets.append((total / self._steps, left / self._steps))
        if total := self._settings.n_trials:
            budgets.append((total, total - history.n_finished - len(history.deadlines)))
        reserves = ((min(CONFIRMING - 1, int(RETEST_SHARE * runs)), left) for runs, left in budgets)
        return any(
            kept and 0 < left < min(max(self._missing, 0), kept) + 1 for kept, left in reserves
        )

    def _may(self, config: int) -> bool:
        """One run of it at a time, and on another worker than the last, if there is one."""
        if self._running[config]:
            return False
        records = self._history.records
        if (
            self._worker is None
            or records[self._by_config[config][-1].trial].worker != self._worker
        ):
            return True
        return all(record.worker == self._worker for record in records[-WORKER_WINDOW:])

    def _proposal(self, config: int, role: Role | None) -> Proposal:
        return Proposal(self._history.codes[config], None, role)

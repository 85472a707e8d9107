"""What is left of a study's budgets: in trials, in steps, in cost and on the clock."""

from __future__ import annotations

import math
import statistics
from collections.abc import Iterator
from itertools import islice, pairwise
from typing import NamedTuple

import numpy as np

from robusttune.common.arrays import ROUNDING, Array
from robusttune.common.clock import Clock, expected_next
from robusttune.engine.costs import Costs
from robusttune.settings import Settings
from robusttune.storage.history import LATELY, History, Record

RETESTS = 3  # of the pick, for which the search leaves enough. One is spare, as the pick may change
OVERRUN = 30.0  # the log of the price of a run that does not fit
PACED = 9  # the latest trials, which show the time between one run and the next


class Remainder(NamedTuple):
    """The size of a budget and what is left of it, both counted in full runs."""

    planned: float = 0
    left: float = 0


class Account(NamedTuple):
    """A budget in which runs differ. Under a clock, each of the `lanes` has all that is left."""

    costs: Costs
    total: float
    left: float
    lanes: int = 1
    overhead: float = 0  # of each run

    def expected(self, points: Array) -> Array:
        return self.costs.expected(points) + self.overhead

    def log_price(self, points: Array, most: float) -> Array:
        """The value of a run is divided by cost^α, where α is the share of the budget that is left
        (Lee et al., 2020). So cheap runs come first, and at the end nothing is left to save for.
        No value makes up for a run that costs more than `most`."""
        costs = self.expected(points) + ROUNDING * self.left
        excess = np.log(costs / most)
        price = self.left / self.total * np.log(costs / self.left)
        return np.asarray(price + OVERRUN * (1 + excess) * (excess > 0))

    def most_for_new(self, leaders: Array) -> float:
        """Enough must be left after a new point to confirm it, or else the leaders."""
        rounds = math.ceil(RETESTS / self.lanes)
        kept = rounds * float(self.expected(leaders).max())
        return min(self.left / (1 + rounds), self.left - kept if kept < self.left else math.inf)

    def runs(self, cost: float) -> float:
        """Return how many runs at this cost still fit."""
        return self.left // cost * self.lanes if cost else math.inf


class Budget:
    def __init__(self, settings: Settings, history: History) -> None:
        self._history = history
        self.clock: Clock | None = None
        self.configure(settings)

    def configure(self, settings: Settings) -> None:
        self._settings = settings
        self._costs = Costs(self._history, self._planned_cost)
        self._seconds = Costs(self._history, self.seconds_of)

    def remainder(self, points: Array, account: Account | None) -> Remainder:
        """Return what is left of the budget that ends first, in runs of the dearest of these
        points. It is zero if no budget is known."""
        known = [self._in_trials(), self._in_steps()]
        if account:
            left = account.runs(float(account.expected(points).max()))
            known.append(Remainder(len(self._history.records) + left, left))
        return min(filter(None, known), key=lambda own: own.left, default=Remainder())

    @property
    def account(self) -> Account | None:
        """Return the budget in cost or in time, if at the pace so far that one ends first."""
        others = filter(None, (self._in_trials(), self._in_steps()))
        least, found = min((own.left for own in others), default=None), None
        for account in self._accounts():
            known = list(filter(None, map(account.costs.of, islice(self._finished(), LATELY))))
            left = account.runs(statistics.fmean(known) + account.overhead) if known else math.inf
            if account.left > 0 and (least is None or left < least):
                least, found = left, account
        return found

    @property
    def is_in_steps(self) -> bool:
        """Return whether a stopped run pays for others. An unstated budget is in trials."""
        trials, steps = self._in_trials(), self._in_steps()
        if steps and steps.left < (trials.left if trials else math.inf):
            return True
        is_costed = self.clock or self._settings.total_cost
        return bool(is_costed and (not trials or self.account))

    @property
    def cost_spent(self) -> float:
        """A run whose cost is missing is taken to have cost the median."""
        return self._sum([self._cost_of(record) for record in self._finished()])

    @property
    def usual_cost(self) -> float:
        return expected_next(map(self._cost_of, self._finished()))

    @property
    def usual_seconds(self) -> float:
        return expected_next(map(self.seconds_of, self._finished()))

    def seconds_of(self, record: Record) -> float | None:
        """Without a `total_cost` to give them another unit, told costs are seconds too."""
        is_told = record.cost is not None and not self._settings.total_cost
        return record.cost if is_told else record.seconds

    def _cost_of(self, record: Record) -> float | None:
        """Until a cost is told, costs are the runs' durations."""
        return record.cost if self._history.has_costs else record.seconds

    def _planned_cost(self, record: Record) -> float | None:
        """The search goes on as if a cost above the whole budget had not been told."""
        cost = self._cost_of(record)
        return None if (cost or 0) > (self._settings.total_cost or 0) else cost

    def _finished(self) -> Iterator[Record]:
        """Yield the finished trials, the latest first."""
        return (r for r in reversed(self._history.records) if r.ending and r.state != "retracted")

    def _sum(self, costs: list[float | None]) -> float:
        known = [cost for cost in costs if cost is not None]
        return sum(known) + (len(costs) - len(known)) * statistics.median_low(known or [0])

    def _accounts(self) -> Iterator[Account]:
        history = self._history
        if total := self._settings.total_cost:
            running = np.array([history.points[config] for config in history.running_configs()])
            claimed = float(self._costs.expected(running).sum()) if len(running) else 0
            spent = self._sum([self._planned_cost(record) for record in self._finished()])
            yield Account(self._costs, total, total - spent - claimed)
        if clock := self.clock:
            yield Account(self._seconds, clock.seconds, clock.left, history.width, self._pause())

    def _pause(self) -> float:
        """Return the usual seconds from the end of one trial to the start of the next."""
        pauses = [
            (later.started or 0) - (earlier.ending.time or 0)
            for earlier, later in pairwise(self._history.records[-PACED:])
            if earlier.ending
        ]
        return max(statistics.median_low(pauses or [0]), 0)

    def _in_trials(self) -> Remainder | None:
        history, planned = self._history, self._settings.n_trials
        if not planned:
            return None
        return Remainder(planned, planned - history.n_finished - len(history.deadlines))

    def _in_steps(self) -> Remainder | None:
        history, steps, total = self._history, self._settings.steps, self._settings.total_steps
        if not (steps and total):
            return None
        full, running = history.full_run(steps), (history.records[n] for n in history.deadlines)
        claimed = sum(full if r.is_retest and not r.role else r.last_step for r in running)
        return Remainder(total // full, (total - history.steps_spent(steps) - claimed) / full)

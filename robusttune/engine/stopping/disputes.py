"""What the runs of one configuration say of each other, wherever both have a reading."""

from __future__ import annotations

import statistics
from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

from robusttune.engine.stopping.runs import Run, Runs

APART = 0.3  # in rewards: two runs that are closer agree, however exact others are
BEYOND_DOUBT = 2  # tolerances. Honest runs of a long study do get one apart, now and then
LATEST = 8  # of a configuration's runs, those that judge
TOLERANCE = 4.0  # in usual gaps between repeats, or in the jitter of reports
PRIOR_GAPS = 2  # how many gaps the least tolerance is worth
COMMON_LIES = 3  # from this many on, lies are taken to be common


class Gap(NamedTuple):
    rung: int
    size: float


class Dispute(NamedTuple):
    gap: Gap  # to a run that contradicts it, at the last rung that both reached
    is_settled: bool  # otherwise it is one word against another, and the higher is doubted


class Disputes:
    """Honest runs are at most `widest` apart. Only shown lies narrow the `tolerance` below that."""

    def __init__(self, runs: Runs, level_of: Callable[[Run], float], unit: float) -> None:
        self._level_of = level_of
        groups = [runs.by_config[config][-LATEST:] for config in sorted(runs.repeated)]
        self.usual = self._tolerance(groups, max(APART * unit, TOLERANCE * runs.jitter))
        self.tolerance = self.widest = BEYOND_DOUBT * self.usual
        self.doubted = self._judge_all(runs, weight=1)
        lies = [run for run, d in self.doubted.items() if d.is_settled and d.gap.size > 0]
        self.has_lies, self.check_depth = bool(lies), 0
        if lies:
            self.tolerance = self.usual
            # The rung to which a check must run: as far as this study's lies have hidden.
            onsets = (self._onset(run, runs.by_config[run.config]) for run in lies)
            self.check_depth = statistics.median_high(onsets)
            # Once there are several, two may well meet on one configuration.
            self.doubted = self._judge_all(runs, weight=1 if len(lies) < COMMON_LIES else 2)

    def is_refuted(self, run: Run) -> bool:
        return run in self.doubted and self.doubted[run].is_settled

    def spread(self, run: Run, other: Run) -> float:
        gaps = self._gaps(run, other)
        return abs(gaps[-1].size) if gaps else 0.0

    def _tolerance(self, groups: list[list[Run]], least: float) -> float:
        """A first run is often repeated for being high, so a wide gap to it is no sample of the
        noise. Every later pair is one: checks go on until two runs agree, so the last alone would
        show too little. It takes several pairs to show noise, since one may hold a lie."""
        sizes = [self.spread(*pair) for group in groups for pair in pairwise(group[1:])]
        firsts = (self.spread(*group) for group in groups if len(group) == 2)
        sizes += [size for size in firsts if size <= least] + [least / TOLERANCE] * PRIOR_GAPS
        return max(TOLERANCE * statistics.median(sizes), least)

    def _judge_all(self, runs: Runs, weight: int) -> dict[Run, Dispute]:
        return {
            run: dispute
            for config in sorted(runs.repeated)
            for run in runs.by_config[config]
            if (dispute := self._judge(run, runs.by_config[config][-LATEST:], weight))
        }

    def _judge(self, run: Run, group: list[Run], weight: int) -> Dispute | None:
        """In the vote, a lower run counts `weight` times."""
        gaps = [
            both[-1] for other in group if other is not run and (both := self._gaps(run, other))
        ]
        for side in 1, -1:
            against = [gap for gap in gaps if side * gap.size > self.tolerance]
            if not against:
                continue
            # Only a run that went as far can vouch for it.
            rung = min(against).rung
            backing = 1 + sum(abs(g.size) <= self.tolerance and g.rung >= rung for g in gaps)
            lead = len(against) * weight - backing if side > 0 else len(against) - backing * weight
            if lead > 0 or (lead == 0 and side > 0):
                return Dispute(min(against), is_settled=lead >= weight and len(against) > 1)
        return None

    def _onset(self, run: Run, group: list[Run]) -> int:
        gaps = (gap for other in group for gap in self._gaps(run, other))
        return min(gap.rung for gap in gaps if gap.size > self.tolerance)

    def _gaps(self, run: Run, other: Run) -> list[Gap]:
        level = self._level_of(run) - self._level_of(other)
        return [Gap(rung, size - level) for rung, size in run.leads_over(other)]

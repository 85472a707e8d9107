"""Whether a run goes on at a rung. It is an arm, and stopping it is its elimination.

With a budget in trials, a stop saves only time, so a run must be clearly lost. With one in steps,
elimination alone would spend them on the first runs that may win. So a run must also be among the
best at its rung, as in successive halving, as far as that rung has been seen to predict the end.
"""

from __future__ import annotations

import math
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from robusttune.common.arrays import Array, Indices, best_first
from robusttune.engine.belief import Belief
from robusttune.engine.curves.curves import NOISE_DEVIATIONS
from robusttune.engine.curves.reports import LARGEST, WINDOW, best_reading, reading
from robusttune.engine.surrogate.divergence import FALL
from robusttune.engine.utility import Prediction, Utility
from robusttune.storage.history import Record

RADIUS = 1.3  # r, in standard deviations
MOST_TOLERATED = 0.25  # of the complete runs
HOPE = 0.9  # standard deviations that a run is given credit for, where runs are ranked
FIRST_RATE, RATE = 0.35, 0.5  # the shares of the runs at a rung that are to pass it
# How far a run must be behind at its rung, in what runs make up from there.
BEHIND, FAR_BEHIND = 1.0, 2.5
LOST_HOPE = 0.5  # standard deviations of credit for one that is so far behind
FEWEST_COMPLETE = 3  # runs, before one is called lost. Until then, open runs judge each other
FRONT_COMPLETE = 12  # runs, before a front may eliminate one
FIRST_CHECKS = 2  # runs that must bear out a bold start; at the first rung they cost little
MOST_RERUNS = 8
HARSHEST, USUAL, KINDEST = range(3)  # ways to read the latest reports


class Verdict(Enum):
    GO_ON = auto()
    STOP = auto()
    CHECK = auto()  # stop, and run it again


class Passage(NamedTuple):
    """A run at a rung."""

    record: Record
    rung: int
    worker: str | None
    steps: list[float]  # up to the report that passes the rung
    reports: Array  # measures by those steps


class Stopping:
    """Holds from one run's end to the next. A run stays while f + r reaches the best
    f - r. Without `retests`, or once an end was false, the best may be false too. Only false runs
    would beat it, so then only a run's rank counts."""

    def __init__(self, belief: Belief, retests: bool, seed: int) -> None:
        assert belief.curves
        self._belief, self._curves, self._runs = belief, belief.curves, belief.curves.runs
        self._retests, self._seed = retests, seed
        self._utilities: dict[tuple[int, float], Utility] = {}
        self._bars: dict[int, float] = {}
        # Nearly every run will need these, and its reports should be quick.
        self._bar(0)
        self._curves.lifts(0)
        self._is_behind(np.zeros(len(belief.models)), 0, BEHIND)
        self._over(0, -RADIUS)

    def verdict(self, run: Passage, tolerance: float, is_in_steps: bool) -> Verdict:
        record, rung, curves = run.record, run.rung, self._curves
        point = self._runs.history.points[record.config]
        earlier = np.flatnonzero(curves.configs == record.config)
        complete = earlier[curves.is_complete[earlier]]
        if record.role == "check" and len(complete) and not curves.is_disputed:
            return Verdict.STOP
        if record.role == "promotion" and rung <= curves.depths[earlier].max(initial=0):
            return Verdict.GO_ON
        reports = np.clip(run.reports, -LARGEST, LARGEST) - curves.level_now(run.worker)[:, None]
        readings = self._readings(reports, rung)
        if (curves.counted & ~curves.is_false)[complete].any():
            # Only its start and its final score are evidence, so past the first rung it runs on.
            gaps = (self._gaps(row, readings[:, KINDEST], 0).min() for row in complete)
            return Verdict.STOP if not rung and max(gaps) < -1 else Verdict.GO_ON
        is_behind = self._is_behind(
            readings[:, KINDEST], rung, BEHIND if is_in_steps else FAR_BEHIND
        )
        may_check = is_in_steps and self._retests and curves.has_lies
        if not (is_behind or may_check or self._belief.limits):
            return Verdict.GO_ON
        previous = readings[:, USUAL]
        if rung and (count := curves.rungs.passing(record, rung - 1)) < len(run.steps):
            each = enumerate(reports[:, :-1])
            previous = np.array([self._runs.reading(own, count, place) for place, own in each])
        finals = curves.of_run(point, rung, readings, previous)
        if is_behind or finals.log_feasible.max() < math.log(0.5):
            if not is_in_steps:
                return Verdict.STOP if self._is_lost(finals, tolerance) else Verdict.GO_ON
            if not self._survives(finals, rung, tolerance):
                return Verdict.STOP
        is_bold = may_check and self._over().index(finals, HOPE)[HARSHEST] > 0
        is_unbacked = is_bold and self._is_unbacked(earlier, readings[:, HARSHEST], rung)
        return Verdict.CHECK if is_unbacked else Verdict.GO_ON

    def second_chance(self, passed_over: list[int]) -> int | None:
        """For when nothing is untried: the likeliest configuration that has had none."""
        rows, hopes = self._hopes(0)
        for config in self._curves.configs[rows[best_first(hopes)]].tolist():
            others = self._runs.by_config[config]
            if config not in passed_over and all(
                r.is_stopped and r.role != "promotion" for r in others
            ):
                return int(config)
        return None

    def _readings(self, reports: Array, rung: int) -> Array:
        """Measures by ways. A curve rises, so a false last report would leave an older and poorer
        reading: the kindest allows for that rise."""
        window = reports[:, -WINDOW:]
        lifted, found = window + self._curves.lifts(rung)[:, -window.shape[1] :], []
        for own, kind in zip(window.tolist(), lifted.tolist(), strict=True):
            usual = reading(own)
            found.append((usual if len(own) > 2 else min(own), usual, max(usual, reading(kind))))
        readings = np.array(found)
        if self._runs.keeps_best and reports.shape[1] > WINDOW:
            readings[0] = np.maximum(readings[0], best_reading(reports[0]))
        return readings

    def _is_behind(self, readings: Array, rung: int, margins: float) -> bool:
        """Whether its own reports speak against it. Its place in the space is no reason to stop
        it, since the search knew that."""
        each = zip(self._curves.forecasts, readings.tolist(), strict=True)
        return any(forecast.is_behind(rung, own, margins) for forecast, own in each)

    def _is_lost(self, finals: Prediction, tolerance: float) -> bool:
        """No short run checks a leader here, so the best lone one may always be false."""
        if len(self._runs.complete) < FEWEST_COMPLETE or self._curves.is_disputed:
            return False
        return bool(self._over(max(tolerance, 1), -RADIUS).index(finals, LOST_HOPE).max() < 0)

    def _survives(self, finals: Prediction, rung: int, tolerance: float) -> bool:
        """Late steps are dear, so there a layer that tolerates nothing gives no radius."""
        has_radius = bool(tolerance) or rung <= self._curves.rungs.last_early
        best = self._over(tolerance, -RADIUS * has_radius)
        has_best = self._retests and not (self._curves.is_disputed or self._belief.has_exposed_lie)
        # A young front says little of how far its trade-offs go, so there only the rank counts.
        has_best &= not self._belief.is_front or len(self._runs.complete) >= FRONT_COMPLETE
        if has_best and best.index(finals, RADIUS * has_radius).max() < 0:
            return False
        return bool(self._over().index(finals, HOPE).max() >= self._bar(rung))

    def _is_unbacked(self, earlier: Indices, harshest: Array, rung: int) -> bool:
        """Too few earlier runs of its configuration read as high, or one read lower."""
        if len(earlier) >= MOST_RERUNS or rung > self._curves.rungs.last_early:
            return False
        believed = earlier[~self._curves.is_doubted[earlier]]
        if any(self._gaps(row, harshest, rung).max() > 1 for row in believed):
            return True
        return len(believed) < (1 if rung else FIRST_CHECKS)

    def _gaps(self, row: int, readings: Array, rung: int) -> Array:
        """By measure: the lead over that run, as a share of the most that noise explains."""
        theirs, gaps = self._runs.ended[row].readings[:, rung] - self._curves.levels[:, row], []
        for fit, own, other in zip(self._curves.fits, readings, theirs, strict=True):
            rewards = fit.model.warp.rewards(np.array([own, other]))
            widest = max(FALL, NOISE_DEVIATIONS * math.sqrt(2 * fit.model.noise))
            gaps.append(0 if math.isnan(other) else (rewards[0] - rewards[1]) / widest)
        return np.array(gaps)

    def _over(self, tolerance: float = 0, deviations: float = 0) -> Utility:
        """The complete runs, as if the best `tolerance` of those without a retest were false."""
        belief, arms = self._belief, self._belief.feasible().copy()
        count = int(min(tolerance, MOST_TOLERATED * arms.sum()))
        if (count, deviations) not in self._utilities:
            rng, means = np.random.default_rng(self._seed), belief.at_arms.mean
            if count:
                order = best_first(belief.utility(means[:, arms], rng).leads(means))
                arms[order[(arms & (belief.scores.counts == 1))[order]][:count]] = False
            self._utilities[count, deviations] = belief.forecast_utility(arms, deviations, rng)
        return self._utilities[count, deviations]

    def _hopes(self, rung: int) -> tuple[Indices, Array]:
        """The runs that reached this rung, and their indices as seen from there."""
        rows, finals = self._curves.of_runs(rung)
        return rows, self._over().index(finals, HOPE)

    def _bar(self, rung: int) -> float:
        """A search that improves passes more than its share, and then the bar rises."""
        if rung not in self._bars:
            rows, hopes = self._hopes(rung)
            due = len(rows) * (RATE if rung else FIRST_RATE)
            passed = int(np.count_nonzero(self._curves.depths[rows] > rung))
            rank = max(round(due * min(due / max(passed, 1), 1)), 1)
            self._bars[rung] = float(np.sort(hopes)[-rank]) if len(rows) else -math.inf
        return self._bars[rung]

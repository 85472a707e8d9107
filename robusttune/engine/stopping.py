"""Whether a run goes on at a rung. It is an arm, and stopping it is its elimination.

A run is stopped if its own reports are behind, and the forecast of its end cannot reach the best:

    mean + CREDIT · sd  <  the best mean - r · sd

The credit is for what the rest of the run may yet show, and is the same at every rung. With a
budget in steps, a stop buys other runs, and r = 0. With one in trials it saves only time, so
r = RADIUS, and a run must be clearly lost.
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
from robusttune.engine.divergence import FALL
from robusttune.engine.utility import Prediction, Utility
from robusttune.storage.history import Record

RADIUS, CREDIT = 1.3, 0.5  # standard deviations
MOST_TOLERATED = 0.25  # of the complete runs
FEWEST_COMPLETE = 3  # runs, before one is called lost. Until then, open runs judge each other
FIRST_CHECKS = 2  # runs that must bear out a leading start; at the first rung they cost little
MOST_RERUNS = 8
LOW, USUAL, HIGH = range(3)  # ways to read the latest reports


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
    """Judges runs from one run's end to the next."""

    def __init__(self, belief: Belief, retests: bool, seed: int) -> None:
        assert belief.curves
        self._belief, self._curves, self._runs = belief, belief.curves, belief.curves.runs
        self._retests, self._seed = retests, seed
        self._utilities: dict[tuple[int, float], Utility] = {}
        # Nearly every run will need these, and its reports should be quick.
        self._curves.lifts(0)
        self._is_behind(np.zeros(len(belief.models)), 0)
        self._over()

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
            gaps = (self._gaps(row, readings[:, HIGH], 0).min() for row in complete)
            return Verdict.STOP if not rung and max(gaps) < -1 else Verdict.GO_ON
        is_behind = self._is_behind(readings[:, HIGH], rung)
        may_check = is_in_steps and self._retests and curves.has_false_start
        if not (is_behind or may_check or self._belief.limits):
            return Verdict.GO_ON
        previous = readings[:, USUAL]
        if rung and (count := curves.rungs.passing(record, rung - 1)) < len(run.steps):
            each = enumerate(reports[:, :-1])
            previous = np.array([self._runs.reading(own, count, place) for place, own in each])
        finals = curves.of_run(point, rung, readings, previous)
        has_cause = is_behind or finals.log_feasible.max() < math.log(0.5)
        if has_cause and self._is_lost(finals, tolerance, is_in_steps):
            return Verdict.STOP
        would_lead = may_check and self._over().index(finals, CREDIT)[LOW] > 0
        is_unbacked = would_lead and self._is_unbacked(earlier, readings[:, LOW], rung)
        return Verdict.CHECK if is_unbacked else Verdict.GO_ON

    def second_chance(self, passed_over: list[int]) -> int | None:
        """Once nothing is untried, return the best configuration that was only stopped."""
        rows, finals = self._curves.of_starts()
        order = rows[best_first(self._over().index(finals, CREDIT))]
        for config in self._curves.configs[order].tolist():
            others = self._runs.by_config[config]
            if config not in passed_over and all(
                r.is_stopped and r.role != "promotion" for r in others
            ):
                return int(config)
        return None

    def _readings(self, reports: Array, rung: int) -> Array:
        """Return a low, a usual and a high reading of each measure.

        A curve rises, so a false last report would leave an older and poorer reading. The high one
        allows for that rise.
        """
        window = reports[:, -WINDOW:]
        lifted, found = window + self._curves.lifts(rung)[:, -window.shape[1] :], []
        for own, high in zip(window.tolist(), lifted.tolist(), strict=True):
            usual = reading(own)
            found.append((usual if len(own) > 2 else min(own), usual, max(usual, reading(high))))
        readings = np.array(found)
        if self._runs.keeps_best and reports.shape[1] > WINDOW:
            readings[0] = np.maximum(readings[0], best_reading(reports[0]))
        return readings

    def _is_behind(self, readings: Array, rung: int) -> bool:
        """Return whether the run's own reports speak against it. Its place in the space is no
        reason to stop it, since the search knew that."""
        each = zip(self._curves.forecasts, readings.tolist(), strict=True)
        return any(forecast.is_behind(rung, own) for forecast, own in each)

    def _is_lost(self, finals: Prediction, tolerance: float, is_in_steps: bool) -> bool:
        """The best lone run may be false, unless short runs check each leader and none has lied."""
        curves = self._curves
        if curves.is_disputed or (len(self._runs.complete) < FEWEST_COMPLETE and not is_in_steps):
            return False
        is_checked = is_in_steps and self._retests and not self._belief.has_shown_a_lie
        best = self._over(max(tolerance, not is_checked), 0 if is_in_steps else -RADIUS)
        return bool(best.index(finals, CREDIT).max() < 0)

    def _is_unbacked(self, earlier: Indices, readings: Array, rung: int) -> bool:
        """Return whether too few earlier runs of its arm read as high, or one read lower."""
        if len(earlier) >= MOST_RERUNS or rung > self._curves.rungs.last_early:
            return False
        believed = earlier[~self._curves.is_doubted[earlier]]
        if any(self._gaps(row, readings, rung).max() > 1 for row in believed):
            return True
        return len(believed) < (1 if rung else FIRST_CHECKS)

    def _gaps(self, row: int, readings: Array, rung: int) -> Array:
        """Return each measure's lead over that run, as a share of the most that noise explains."""
        theirs, gaps = self._runs.ended[row].readings[:, rung] - self._curves.levels[:, row], []
        for fit, own, other in zip(self._curves.fits, readings, theirs, strict=True):
            rewards = fit.model.warp.rewards(np.array([own, other]))
            widest = max(FALL, NOISE_DEVIATIONS * math.sqrt(2 * fit.model.noise))
            gaps.append(0 if math.isnan(other) else (rewards[0] - rewards[1]) / widest)
        return np.array(gaps)

    def _over(self, tolerance: float = 0, deviations: float = 0) -> Utility:
        """Return the utility over the complete runs, as if the best `tolerance` of those without a
        retest were false."""
        belief, arms = self._belief, self._belief.feasible().copy()
        count = int(min(tolerance, MOST_TOLERATED * arms.sum()))
        if (count, deviations) not in self._utilities:
            rng, means = np.random.default_rng(self._seed), belief.at_arms.mean
            if count:
                order = best_first(belief.utility(means[:, arms], rng).leads(means))
                arms[order[(arms & (belief.scores.counts == 1))[order]][:count]] = False
            self._utilities[count, deviations] = belief.forecast_utility(arms, deviations, rng)
        return self._utilities[count, deviations]

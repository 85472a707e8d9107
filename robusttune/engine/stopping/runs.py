"""The runs that have ended, each as its readings at the rungs. Higher is better here."""

from __future__ import annotations

import math
import statistics
from collections import defaultdict, deque
from dataclasses import dataclass, field
from itertools import pairwise

from robusttune.engine.curves.reports import WINDOW, passing, reading, rungs_of
from robusttune.engine.observations import ScoreLog
from robusttune.engine.surrogate.fits import Fits
from robusttune.settings import Settings
from robusttune.storage.events import Retracted, Role, Stopped
from robusttune.storage.history import History, Record

FAILED = -math.inf
MINOR_RUNS = 4  # that ended at the first rung: beliefs are renewed once for so many
FIRST_RUNS = 24  # each of them renews the beliefs, however early it was stopped


@dataclass(slots=True, eq=False)
class Run:
    trial: int
    config: int
    worker: int
    row: int  # of the early log: its own, or the next one if it has no reports
    readings: list[float]  # by rung and then at the end; NaN where it has none
    depth: int  # the place of its last reading
    windows: list[list[float]]  # by rung: the reports behind the reading, padded in front
    steps: float
    role: Role | None
    to_check: bool  # it was stopped only so that a new run could bear it out
    _leads: dict[Run, list[tuple[int, float]]] = field(default_factory=dict)

    @property
    def is_complete(self) -> bool:
        return math.isfinite(self.readings[-1])

    @property
    def is_stopped(self) -> bool:
        return math.isnan(self.readings[-1])

    def leads_over(self, other: Run) -> list[tuple[int, float]]:
        """At each rung that both reached. Reports are paired, and the middle pair counts."""
        if other not in self._leads:
            leads = [a - b for a, b in zip(self.readings, other.readings, strict=True)]
            for rung, windows in enumerate(zip(self.windows, other.windows, strict=True)):
                if pairs := [a - b for a, b in zip(*windows, strict=True) if math.isfinite(a - b)]:
                    middle = statistics.median_low(pairs), statistics.median_high(pairs)
                    leads[rung] = min(middle, key=abs)
            self._leads[other] = [pair for pair in enumerate(leads) if math.isfinite(pair[1])]
        return self._leads[other]


class Runs:
    """A run counts once it is `settled`. That depends on the history alone."""

    def __init__(self, settings: Settings, history: History) -> None:
        assert settings.steps
        self.rungs, self._sign, self._history = rungs_of(settings.steps), settings.sign, history
        self.settled: list[Run] = []
        self.by_config: dict[int, list[Run]] = defaultdict(list)
        self.repeated: set[int] = set()  # configurations
        self.has_curve = False  # of a complete run
        # The first readings go through the usual model, which finds offsets and shifts in them.
        self.early = Fits(settings.space, ScoreLog(history.points), stepwise=False)
        self._jitters: deque[float] = deque(maxlen=2 * WINDOW)
        self._waiting: list[int] = []
        self._followed = 0

    @property
    def jitter(self) -> float:
        """The usual change from one report to the next, late in a run, less the trend."""
        return statistics.median(self._jitters or [0.0])

    def is_outdated(self) -> bool:
        """By a retraction."""
        news = self._history.endings[self._followed :]
        return bool(self._followed) and any(isinstance(event, Retracted) for event in news)

    def catch_up(self) -> None:
        for event in self._history.endings[self._followed :]:
            record = self._history.records[event.trial]
            reached_rung = passing(record.steps, self.rungs[0]) <= len(record.steps)
            if record.state == "retracted" or (record.state == "stopped" and not reached_rung):
                continue
            self._waiting.append(event.trial)
            is_minor = (
                record.state == "stopped"
                and not (record.is_retest or getattr(event, "to_check", False))
                and len(record.steps) == passing(record.steps, self.rungs[0])
                and len(self.settled) >= FIRST_RUNS
            )
            if not is_minor or len(self._waiting) == MINOR_RUNS:
                for number in self._waiting:
                    self._settle(number, self._history.records[number])
                self._waiting = []
        self._followed = len(self._history.endings)

    def window(self, record: Record, count: int) -> list[float]:
        """The latest of its first `count` reports."""
        return [self._sign * score for score in record.scores[max(count - WINDOW, 0) : count]]

    def reading_at(self, record: Record, rung: int) -> float:
        """In hindsight, later reports say which of the first two to believe."""
        if passing(record.steps, self.rungs[rung]) == 2:
            scores = [self._sign * score for score in record.scores[: WINDOW + 2]]
            return min(max(scores[:2]), statistics.median_high(scores))
        return reading(self.window(record, max(passing(record.steps, self.rungs[rung]), 3)))

    def _settle(self, number: int, record: Record) -> None:
        log = self.early.log
        readings, windows = self._read(record)
        run = Run(
            trial=number,
            config=record.config,
            worker=log.worker_names.setdefault(record.worker, len(log.worker_names)),
            row=len(log),
            readings=readings,
            depth=max(place for place, value in enumerate(readings) if not math.isnan(value)),
            windows=windows,
            steps=record.last_step,
            role=record.role,
            to_check=isinstance(record.ending, Stopped) and record.ending.to_check,
        )
        if record.steps:
            first = math.nan if readings[0] == FAILED else readings[0]
            log.append(number, run.config, record.worker, first)
            self.has_curve |= run.is_complete
        if run.is_complete and len(record.scores) > WINDOW:
            moves = [b - a for a, b in pairwise(record.scores[len(record.scores) // 2 :][-50:])]
            trend = statistics.median(moves)
            if math.isfinite(jitter := statistics.median(abs(move - trend) for move in moves)):
                self._jitters.append(jitter)
        self.settled.append(run)
        self.by_config[run.config].append(run)
        if len(self.by_config[run.config]) > 1:
            self.repeated.add(run.config)

    def _read(self, record: Record) -> tuple[list[float], list[list[float]]]:
        """A run that ended by itself has its score at the rungs that it did not reach."""
        end = math.nan if record.state == "stopped" else FAILED
        if record.score is not None:
            end = self._sign * record.score
        unreached = end if record.steps or end == FAILED else math.nan
        readings, windows = [], []
        for rung, step in enumerate(self.rungs):
            count = passing(record.steps, step)
            window = self.window(record, count) if count <= len(record.steps) else []
            windows.append([math.nan] * (WINDOW - len(window)) + window)
            readings.append(self.reading_at(record, rung) if window else unreached)
        return [*readings, end], windows

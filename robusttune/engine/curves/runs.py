"""The runs that have ended, each as its readings at the rungs. Higher is better here."""

from __future__ import annotations

import math
from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from robusttune.common.arrays import Array
from robusttune.engine.curves.reports import (
    LARGEST,
    WINDOW,
    LastReport,
    last_report,
    passing,
    reading_at,
    rungs_of,
)
from robusttune.engine.observations import ScoreLog
from robusttune.engine.surrogate.fits import Fits
from robusttune.settings import Settings
from robusttune.storage.events import Role, Stopped
from robusttune.storage.history import History, Record

FAILED = -math.inf
USUAL_MISSES = 9  # the latest complete runs, which show how last reports leave their trends


@dataclass(slots=True, eq=False)
class Run:
    trial: int
    config: int
    worker: int
    row: int  # of the first readings: its own, or the next one if it has no reports
    has_reports: bool
    readings: Array  # measures by rungs and the end; NaN where it has none
    depth: int  # the place of its last reading
    windows: Array  # measures by rungs by the reports behind the reading, padded in front
    finals: list[float]  # by measure, as believed and not clipped; NaN unless it is complete
    role: Role | None
    to_check: bool  # it was stopped only so that a new run could bear it out

    @property
    def is_complete(self) -> bool:
        return not math.isnan(self.finals[0])

    @property
    def is_stopped(self) -> bool:
        return math.isnan(self.readings[0, -1])


class Runs:
    """Follows the history only when asked, so that loading a study is quick."""

    def __init__(self, settings: Settings, history: History) -> None:
        assert settings.steps
        self.steps, self.measures = settings.steps, settings.measures
        self.rungs = rungs_of(settings.steps)
        self.history, self.ended = history, list[Run]()
        self.by_config: dict[int, list[Run]] = defaultdict(list)
        self.has_curve = False  # of a complete run
        # Every run has a first reading, so these show offsets, changes and false runs.
        self.first = [
            Fits(settings.space, ScoreLog(history.points), stepwise=True) for _ in self.measures
        ]
        self._last_reports: list[list[tuple[Run, LastReport]]] = [[] for _ in self.measures]
        self._followed = 0

    def catch_up(self) -> None:
        known = len(self.ended)
        for event in self.history.endings[self._followed :]:
            record = self.history.records[event.trial]
            reached_rung = passing(record.steps, self.rungs[0]) <= len(record.steps)
            if record.state != "retracted" and (record.state != "stopped" or reached_rung):
                self._add(event.trial, record)
        self._followed = len(self.history.endings)
        if any(run.is_complete for run in self.ended[known:]):
            self._judge_last_reports()

    def curve(self, record: Record, place: int) -> Array:
        """One measure's reports."""
        return np.multiply(
            self.measures[place].sign, record.curve(self.measures, place), dtype=float
        )

    def _add(self, number: int, record: Record) -> None:
        log, places = self.first[0].log, range(len(self.measures))
        finals = [self.measures[p].sign * _or_nan(record.final(self.measures, p)) for p in places]
        curves = [self.curve(record, place) for place in places]
        readings, windows = zip(
            *map(self._read, [record] * len(curves), curves, finals), strict=True
        )
        run = Run(
            trial=number,
            config=record.config,
            worker=log.worker_names.setdefault(record.worker, len(log.worker_names)),
            row=len(log),
            has_reports=bool(record.steps),
            readings=np.array(readings),
            depth=max(place for place, value in enumerate(readings[0]) if not math.isnan(value)),
            windows=np.array(windows),
            finals=finals,
            role=record.role,
            to_check=isinstance(record.ending, Stopped) and record.ending.to_check,
        )
        self.ended.append(run)
        self.by_config[run.config].append(run)
        self.has_curve |= run.is_complete and run.has_reports
        for place, (fits, curve) in enumerate(zip(self.first, curves, strict=True)):
            fits.log.worker_names = log.worker_names
            if run.has_reports:
                first = math.nan if readings[place][0] == FAILED else readings[place][0]
                fits.log.append(number, run.config, record.worker, first)
            if len(curve) >= WINDOW - 1 and curve[-1] == finals[place]:
                self._last_reports[place].append((run, last_report(record.steps, curve.tolist())))

    def _read(
        self, record: Record, curve: Array, final: float
    ) -> tuple[list[float], list[list[float]]]:
        """A run that ended by itself has its score at the rungs that it did not reach."""
        end = FAILED if record.state == "failed" else float(np.clip(final, -LARGEST, LARGEST))
        unreached = end if record.steps or end == FAILED else math.nan
        scores, readings, windows = np.clip(curve, -LARGEST, LARGEST).tolist(), [], []
        for rung in self.rungs:
            count = passing(record.steps, rung)
            window = scores[max(count - WINDOW, 0) : count] if count <= len(scores) else []
            windows.append([math.nan] * (WINDOW - len(window)) + window)
            readings.append(reading_at(scores, count) if window else unreached)
        return [*readings, end], windows

    def _judge_last_reports(self) -> None:
        """In hindsight, since every run may jump at its end, as with an average of its weights."""
        for place, known in enumerate(self._last_reports):
            misses = [last.miss for _, last in known[-USUAL_MISSES:]]
            for run, last in known:
                run.finals[place] = final = last.believed(misses)
                run.readings[place, -1] = min(max(final, -LARGEST), LARGEST)


def _or_nan(value: float | None) -> float:
    return math.nan if value is None else value

"""The runs that have ended, each as its readings at the rungs. Higher is better here."""

from __future__ import annotations

import math
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from robusttune.common.arrays import Array
from robusttune.engine.curves.ends import Ends, Tail, peak_of, tail_of
from robusttune.engine.curves.reports import LARGEST, WINDOW, best_reading, course_of, reading_at
from robusttune.engine.curves.rungs import Rungs
from robusttune.engine.observations import logs_for
from robusttune.engine.surrogate.fits import Fits
from robusttune.settings import Settings
from robusttune.storage.events import Ending, Role, Stopped
from robusttune.storage.history import History, Record

FAILED = -math.inf
AGAINST = 3  # complete runs that get worse, for each that gets better, before the user is told
MOST_TAILS = 16  # the latest complete runs, which show how runs end


@dataclass(slots=True, eq=False)
class Run:
    trial: int
    config: int
    worker: int
    row: int  # of the first readings: its own, or the next one if it has no start
    has_start: bool  # it has a first reading
    readings: Array  # measures by rungs and the end; NaN where it has none
    depth: int  # the place of its last reading
    windows: Array  # measures by rungs by the reports behind the reading, padded in front
    finals: list[float]  # by measure, as believed and not clipped; NaN unless it is complete
    trends: list[float | None]  # by measure: what is believed instead of a wild last report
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
        self.measures, self.history, self.settings = settings.measures, history, settings
        self.keeps_best = settings.run_score == "best"
        self.rungs: Rungs | None = None  # once a run with reports is complete
        self.complete: list[Record] = []  # those
        self._courses: Counter[int] = Counter()  # theirs
        self._followed: list[Ending] = []
        self._start_afresh()

    def _start_afresh(self) -> None:
        self.ended, self._read_up_to = list[Run](), 0
        self.by_config: dict[int, list[Run]] = defaultdict(list)
        # Every run has a first reading, so these show offsets, changes and false runs.
        logs = logs_for(self.settings, self.history.points, self.history.blamed)
        self.first = [Fits(self.settings.space, log, stepwise=True) for log in logs]
        self._tails: list[list[tuple[Run, Tail]]] = [[] for _ in self.measures]
        self.ends = [Ends() for _ in self.measures]

    @property
    def has_curves(self) -> bool:
        """Reports that mostly get worse are of another measure, and make no curves."""
        return bool(self.rungs) and self._courses[1] >= self._courses[-1]

    @property
    def are_against_direction(self) -> bool:
        return self._courses[-1] >= AGAINST * max(self._courses[1], 1)

    def has_followed(self, ending: Ending | None) -> bool:
        return any(event is ending for event in reversed(self._followed))

    def catch_up(self) -> None:
        if len(self._followed) == len(self.history.endings):
            return
        for event in self.history.endings[len(self._followed) :]:
            self._followed.append(event)
            if (record := self.history.records[event.trial]).steps and record.state == "complete":
                self._learn_from(record)
        if not (rungs := self.rungs):
            return
        for event in self._followed[self._read_up_to :]:
            record = self.history.records[event.trial]
            reached_rung = rungs.passing(record, 0) <= len(record.steps)
            if record.state != "retracted" and (record.state == "complete" or reached_rung):
                self._add(event.trial, record)
        self._read_up_to = len(self._followed)

    def _learn_from(self, record: Record) -> None:
        self.complete.append(record)
        objectives = (place for place, each in enumerate(self.measures) if each.is_objective)
        curves = (np.clip(self.curve(record, place), -LARGEST, LARGEST) for place in objectives)
        self._courses[max(course_of(curve, self.keeps_best) for curve in curves)] += 1
        if _is_due(len(self.complete)):
            rungs = Rungs.of(self.complete, self.settings.warmup)
            if not self.rungs or rungs.differs_much(self.rungs):
                self.rungs = rungs
                self._start_afresh()

    def peak(self, steps: Sequence[float], curve: Array) -> int:
        """Return the place of a run's best report, of those that are believed."""
        return peak_of(steps, curve, self.ends[0])

    def reading(self, curve: Array, count: int, place: int) -> float:
        """Return a run's reading after so many reports, in hindsight."""
        latest = reading_at(curve[max(count - WINDOW, 0) : count + 1].tolist(), min(count, WINDOW))
        if self.keeps_best and not place and count > WINDOW:
            return max(latest, best_reading(curve[: count - 1]))
        return latest

    def curve(self, record: Record, place: int) -> Array:
        """Return a run's reports of one measure."""
        return np.multiply(
            self.measures[place].sign, record.curve(self.measures, place), dtype=float
        )

    def _add(self, number: int, record: Record) -> None:
        log, places = self.first[0].log, range(len(self.measures))
        finals = [self.measures[p].sign * _or_nan(record.final(self.measures, p)) for p in places]
        curves = [self.curve(record, place) for place in places]
        if self.keeps_best and finals[0] in curves[0]:  # its own maximum may be a false report
            finals[0] = curves[0][self.peak(record.steps, curves[0])]
        readings, windows = zip(
            *(self._read(record, *each) for each in zip(places, curves, finals, strict=True)),
            strict=True,
        )
        run = Run(
            trial=number,
            config=record.config,
            worker=log.worker_names.setdefault(record.worker, len(log.worker_names)),
            row=len(log),
            has_start=bool(record.steps),
            readings=np.array(readings),
            depth=max(place for place, value in enumerate(readings[0]) if not math.isnan(value)),
            windows=np.array(windows),
            finals=finals,
            trends=[None] * len(finals),
            role=record.role,
            to_check=isinstance(record.ending, Stopped) and record.ending.to_check,
        )
        self.ended.append(run)
        self.by_config[run.config].append(run)
        for place, (fits, curve) in enumerate(zip(self.first, curves, strict=True)):
            fits.log.worker_names = log.worker_names
            if run.has_start:
                fits.log.append(number, run.config, record.worker, readings[place][0])
            is_final = run.is_complete if self.keeps_best else finals[place] in curve[-1:]
            if len(curve) >= WINDOW - 1 and is_final:
                self._judge_end(run, place, tail_of(record.steps, curve.tolist()))

    def _read(
        self, record: Record, place: int, curve: Array, final: float
    ) -> tuple[list[float], list[list[float]]]:
        """A run that ended by itself has its score at the rungs that it did not reach."""
        end = FAILED if record.state == "failed" else float(np.clip(final, -LARGEST, LARGEST))
        unreached = end if record.steps else math.nan
        scores, readings, windows = np.clip(curve, -LARGEST, LARGEST), [], []
        assert self.rungs
        for rung in range(len(self.rungs)):
            count = self.rungs.passing(record, rung)
            window = scores[max(count - WINDOW, 0) : count].tolist() * (count <= len(scores))
            windows.append([math.nan] * (WINDOW - len(window)) + window)
            readings.append(self.reading(scores, count, place) if window else unreached)
        return [*readings, end], windows

    def _judge_end(self, run: Run, place: int, tail: Tail) -> None:
        """Judge this run's last report, and now and then those of the earlier runs in hindsight."""
        known = self._tails[place]
        known.append((run, tail))
        if is_revised := _is_due(len(known)):
            self.ends[place] = Ends([each for _, each in known[-MOST_TAILS:]])
        ends = self.ends[place]
        for each, own in known[0 if is_revised else -1 :]:
            each.trends[place] = ends.last(own) if ends.is_wild(own) else None
            if not self.keeps_best:
                each.finals[place] = ends.last(own)
                each.readings[place, -1] = min(max(each.finals[place], -LARGEST), LARGEST)


def _is_due(count: int) -> bool:
    """What is learnt anew costs a refit, so that is due at first, and then at each doubling."""
    return count < 4 or not count & (count - 1)


def _or_nan(value: float | None) -> float:
    return math.nan if value is None else value

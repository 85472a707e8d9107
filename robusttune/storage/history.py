"""The trials that a list of events adds up to."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from robusttune.arrays import Point
from robusttune.curves import HALVINGS
from robusttune.results import State
from robusttune.space import Codes, Space
from robusttune.storage.events import (
    Added,
    Asked,
    Ending,
    Event,
    Expired,
    Renewed,
    Reported,
    Retracted,
    Role,
    Stopped,
    Told,
)


@dataclass(slots=True)
class Record:
    config: int
    is_retest: bool
    worker: str | None
    pull: Point | None
    key: str | None
    started: float | None
    role: Role | None
    state: State = "running"
    ending: Told | Added | Stopped | None = None
    score: float | None = None
    error: str | None = None
    steps: Sequence[float] = ()  # of its reports
    scores: Sequence[float] = ()

    @property
    def last_step(self) -> float:
        step = getattr(self.ending, "step", None)
        return step or (self.steps[-1] if self.steps else 0)


class History:
    def __init__(self, space: Space) -> None:
        self._space = space
        self.events: list[Event] = []
        self.endings: list[Ending] = []
        self.records: list[Record] = []  # by trial id
        self.deadlines: dict[int, float] = {}  # of the running trials
        self.keys: dict[str, int] = {}
        self.n_finished = 0  # complete, stopped or failed
        # Configurations are numbered in order of first appearance.
        self.configs: dict[Codes, int] = {}
        self.codes: list[Codes] = []
        self.points: list[Point] = []
        self._reported_steps: float = 0  # of the finished trials
        self._without_steps: Counter[bool] = Counter()  # those, by whether they have a score

    def apply(self, event: Event) -> None:
        self.events.append(event)
        if isinstance(event, Reported | Renewed):
            self.records[event.trial].state = "running"
            self.deadlines[event.trial] = event.deadline
            if isinstance(event, Reported):
                self._report(event.trial, event.step, event.report)
        elif isinstance(event, Asked):
            self._begin(event, event.pull, event.role)
            self.deadlines[event.trial] = event.deadline
        elif isinstance(event, Added):
            self._begin(event, None, None)
            self.records[-1].steps, self.records[-1].scores = event.steps, event.reports
            self._finish(event)
        elif isinstance(event, Told | Stopped):
            if event.step is not None and event.report is not None:
                self._report(event.trial, event.step, event.report)
            self._finish(event)
        elif isinstance(event, Retracted | Expired):
            record = self.records[event.trial]
            if isinstance(event, Retracted) and record.ending:
                self._count(record, -1)
                self.endings.append(event)
            record.state = "retracted" if isinstance(event, Retracted) else "expired"
            self.deadlines.pop(event.trial, None)

    def steps_spent(self, steps: int) -> float:
        """By the finished trials. One without reports ran to the end, or failed at the start."""
        unreported = self._without_steps[True] + self._without_steps[False] / 2.0**HALVINGS
        return self._reported_steps + steps * unreported

    def has_begun(self, codes: Codes, since: int) -> bool:
        """Whether a trial from number `since` on has this configuration."""
        return any(self.codes[record.config] == codes for record in self.records[since:])

    def running_configs(self) -> list[int]:
        return [self.records[trial].config for trial in self.deadlines]

    def _begin(self, event: Asked | Added, pull: Point | None, role: Role | None) -> None:
        config = self.configs.setdefault(event.codes, len(self.codes))
        is_retest = config < len(self.codes)
        if not is_retest:
            self.codes.append(event.codes)
            self.points.append(self._space.point_of(event.codes))
        if event.key is not None:
            self.keys[event.key] = event.trial
        self.records.append(
            Record(config, is_retest, event.worker, pull, event.key, event.time, role)
        )

    def _report(self, trial: int, step: float, score: float) -> None:
        record = self.records[trial]
        if isinstance(record.steps, list) and isinstance(record.scores, list):
            record.steps.append(step)
            record.scores.append(score)
        else:
            record.steps, record.scores = [step], [score]

    def _finish(self, event: Told | Added | Stopped) -> None:
        record = self.records[event.trial]
        record.ending, record.worker, record.state = event, event.worker, "stopped"
        if not (isinstance(event, Stopped) or (isinstance(event, Added) and event.stopped)):
            record.state = "failed" if event.score is None else "complete"
            record.score, record.error = event.score, getattr(event, "error", None)
        self.deadlines.pop(event.trial, None)
        self.endings.append(event)
        self._count(record, 1)

    def _count(self, record: Record, times: int) -> None:
        self.n_finished += times
        self._reported_steps += times * record.last_step
        self._without_steps[record.score is not None] += times * (not record.last_step)

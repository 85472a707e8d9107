"""The trials that a list of events adds up to."""

from __future__ import annotations

from dataclasses import dataclass

from robusttune.arrays import Point
from robusttune.results import State
from robusttune.space import Codes, Space
from robusttune.storage.events import Added, Asked, Event, Reconfigured, Renewed, Retracted, Told


@dataclass(slots=True)
class Record:
    config: int
    is_retest: bool
    worker: str | None
    pull: Point | None
    key: str | None
    state: State = "running"
    told: bool = False
    score: float | None = None
    error: str | None = None


class History:
    def __init__(self, space: Space) -> None:
        self._space = space
        self.events: list[Event] = []
        self.records: list[Record] = []  # by trial id
        self.deadlines: dict[int, float] = {}  # of the running trials
        self.keys: dict[str, int] = {}
        self.n_finished = 0  # complete or failed
        # Configurations are numbered in order of first appearance.
        self.configs: dict[Codes, int] = {}
        self.codes: list[Codes] = []
        self.points: list[Point] = []

    def apply(self, event: Event) -> None:
        self.events.append(event)
        if isinstance(event, Told):
            self._finish(event.trial, event.score, event.worker, event.error)
        elif isinstance(event, Asked):
            self._begin(event, event.pull)
            self.deadlines[event.trial] = event.deadline
        elif isinstance(event, Added):
            self._begin(event, None)
            self._finish(event.trial, event.score, event.worker, None)
        elif isinstance(event, Renewed):
            self.records[event.trial].state = "running"
            self.deadlines[event.trial] = event.deadline
        elif not isinstance(event, Reconfigured):
            record = self.records[event.trial]
            self.n_finished -= record.told
            record.state = "retracted" if isinstance(event, Retracted) else "expired"
            self.deadlines.pop(event.trial, None)

    def has_begun(self, codes: Codes, since: int) -> bool:
        """Whether a trial from number `since` on has this configuration."""
        return any(self.codes[record.config] == codes for record in self.records[since:])

    def running_configs(self) -> list[int]:
        return [self.records[trial].config for trial in self.deadlines]

    def _begin(self, event: Asked | Added, pull: Point | None) -> None:
        config = self.configs.setdefault(event.codes, len(self.codes))
        is_retest = config < len(self.codes)
        if not is_retest:
            self.codes.append(event.codes)
            self.points.append(self._space.point_of(event.codes))
        if event.key is not None:
            self.keys[event.key] = event.trial
        self.records.append(Record(config, is_retest, event.worker, pull, event.key))

    def _finish(
        self, trial: int, score: float | None, worker: str | None, error: str | None
    ) -> None:
        record = self.records[trial]
        record.state = "failed" if score is None else "complete"
        record.told, record.score, record.worker, record.error = True, score, worker, error
        self.deadlines.pop(trial, None)
        self.n_finished += 1

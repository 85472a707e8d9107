"""The trials that a list of events adds up to."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from robusttune.common.arrays import Array, Point
from robusttune.measures import Measure, Values
from robusttune.results import State
from robusttune.space import Codes, Space
from robusttune.storage.editions import Editions
from robusttune.storage.events import (
    Adapted,
    Added,
    Asked,
    Ending,
    Event,
    Expired,
    Imported,
    Noted,
    Renewed,
    Reported,
    Retracted,
    Role,
    Stopped,
    Told,
)

OUTSIDE = -1  # the configuration of a trial that today's space does not hold
AS_GIVEN: Codes = ()  # the codes of a trial that runs a baseline which lies outside the space
LATELY = 100  # trials
FAILED_AT_ONCE = 1 / 32  # of a run: what one that failed without a report is taken to have spent


@dataclass(slots=True)
class Record:
    edition: int  # of the space, when it began
    codes: Codes  # in that edition
    config: int  # in today's space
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
    scores: Sequence[float] = ()  # the first objective's
    reported: Sequence[Values | None] = ()  # by name, where a report has several measures
    counts_from_0: bool = False
    given: dict[str, Any] | None = None  # its params, if its codes are `AS_GIVEN`
    beside: int = 0  # the trials that were open when it began
    cost: float | None = None
    stderr: float | None = None  # of the first objective's score

    @property
    def seconds(self) -> float | None:
        """From `ask` to its end. The clock may have been set back meanwhile."""
        if isinstance(self.ending, Added) or not (
            self.ending and self.ending.time and self.started
        ):
            return None
        return max(self.ending.time - self.started, 0)

    @property
    def measures(self) -> Values | None:
        return getattr(self.ending, "measures", None)

    def curve(self, measures: Sequence[Measure], place: int) -> Sequence[float]:
        """One measure's reports; none if some lack it."""
        if not place:
            return self.scores
        values = [(report or {}).get(measures[place].name) for report in self.reported]
        known = [value for value in values if value is not None]
        return known if len(known) == len(self.steps) else ()

    def final(self, measures: Sequence[Measure], place: int) -> float | None:
        """One measure of its result; None unless it is complete."""
        if not place or self.score is None:
            return self.score
        return (self.measures or {}).get(measures[place].name)

    @property
    def last_step(self) -> float:
        step = getattr(self.ending, "step", None)
        return step or (self.steps[-1] if self.steps else 0)


class History:
    def __init__(self, space: Space) -> None:
        self.space, self.editions = space, Editions(space)
        self.adapted_at = self.n_outside = 0  # trials
        self.baseline: dict[str, Any] | None = None
        self.n_imported: int | None = None  # the trials before the first that was asked for
        self.n_stale = 0  # the first trials, which are not of today's objective
        self.events: list[Event] = []
        self.endings: list[Ending] = []  # of the trials in today's space
        self.records: list[Record] = []  # by trial id
        self.deadlines: dict[int, float] = {}  # of the running trials
        self.keys: dict[str, int] = {}
        self.has_costs = False
        # By worker: how many more of its scores have been retracted than the others' rate explains.
        self.blamed: dict[str, float] = {}
        self.n_finished = 0  # complete, stopped or failed
        # Configurations are numbered in order of first appearance.
        self.configs: dict[Codes, int] = {}
        self.codes: list[Codes] = []
        self.points: list[Point] = []
        self._stale_codes: set[Codes | None] = set()
        self._reported_steps: float = 0  # of the finished trials
        self._without_steps: Counter[bool] = Counter()  # those, by whether they have a score
        self._from_0: Counter[float] = Counter()  # those that count from 0, by their last step
        self._complete_steps, self._complete_runs = 0.0, 0  # of those with a score and reports

    def reports_both_ends(self, steps: int) -> bool:
        """Whether a run has reported 0 and `steps`. Then step 0 comes before any training."""
        return self._from_0[steps] > 0

    def reopens(self, event: Event) -> Record | None:
        """The trial that had seemed to be at its end."""
        if isinstance(event, Reported | Told | Stopped) and self.records[event.trial].ending:
            return self.records[event.trial]
        return None

    def apply(self, event: Event) -> None:
        self.events.append(event)
        if reopened := self.reopens(event):
            self._reopen(reopened)
        if isinstance(event, Reported | Renewed):
            self.records[event.trial].state = "running"
            self.deadlines[event.trial] = event.deadline
            if isinstance(event, Reported):
                self._report(event.trial, event.step, event.report, event.reported)
        elif isinstance(event, Asked):
            self.n_imported = event.trial if self.n_imported is None else self.n_imported
            self._begin(event, event.pull, event.role)
            self.deadlines[event.trial] = event.deadline
        elif isinstance(event, Added):
            self._begin(event, None, None)
            record = self.records[-1]
            record.steps, record.scores = event.steps, event.reports
            record.reported, record.counts_from_0 = event.reported or (), 0 in event.steps[:1]
            self._finish(event)
        elif isinstance(event, Told | Stopped):
            if event.step is not None and event.report is not None:
                named = event.reported or getattr(event, "measures", None)
                self._report(event.trial, event.step, event.report, named)
            self._finish(event)
        elif isinstance(event, Retracted | Expired):
            record = self.records[event.trial]
            if isinstance(event, Retracted) and record.ending:
                self._count(record, -1)
                self._note_ending(event)
            record.state = "retracted" if isinstance(event, Retracted) else "expired"
            self.deadlines.pop(event.trial, None)
            if record.score is not None and record.worker:
                self._blame()
        elif isinstance(event, Adapted):
            self._adapt(event)
        elif isinstance(event, Noted):
            record = self.records[event.trial]
            record.cost = record.cost if event.cost is None else event.cost
            record.stderr = record.stderr if event.stderr is None else event.stderr
            self.has_costs |= event.cost is not None
        elif isinstance(event, Imported):
            self.n_imported = event.count

    @property
    def edition(self) -> int:
        """How often the space has changed."""
        return len(self.editions.all) - 1

    def params_of(self, record: Record) -> dict[str, Any]:
        """As it was run."""
        if record.given:
            return dict(record.given)
        return self.editions.all[record.edition].space.params_of(record.codes)

    def codes_today(self, record: Record) -> Codes | None:
        """None unless today's space has a configuration that is known to be the very same."""
        if record.given:
            return self.space.codes_if_inside(record.given)
        return self.editions.codes_today(record.edition, record.codes)

    def set_aside(self, count: int) -> None:
        """The first so many trials are from now on outside today's space."""
        self.n_stale = count
        self._renumber()

    def steps_spent(self, steps: int) -> float:
        """By the finished trials. One without reports ran to the end, or failed at the start."""
        unreported = self._without_steps[True] + self._without_steps[False] * FAILED_AT_ONCE
        spent = self._reported_steps + self._from_0.total() * (not self.reports_both_ends(steps))
        return spent + (self.full_run(steps) * unreported if unreported else 0)

    def full_run(self, steps: int) -> float:
        """The steps that one takes on average. The study's `steps` may be a mere cap."""
        return self._complete_steps / self._complete_runs if self._complete_runs else steps

    def config_of(self, codes: Codes | None) -> int:
        """OUTSIDE unless a trial in today's space has it."""
        return self.configs.get(codes or (), OUTSIDE)

    def is_new(self, point: Array) -> bool:
        return self.space.codes_at(point.tolist()) not in self.configs

    def has_begun(self, codes: Codes, since: int) -> bool:
        """Whether a trial from number `since` on has this configuration."""
        return any(record.codes == codes for record in self.records[since:])

    @property
    def width(self) -> int:
        """How many trials have lately been open at once."""
        return 1 + max((record.beside for record in self.records[-LATELY:]), default=0)

    def running_configs(self) -> list[int]:
        configs = (self.records[trial].config for trial in self.deadlines)
        return [config for config in configs if config != OUTSIDE]

    def _begin(self, event: Asked | Added, pull: Point | None, role: Role | None) -> None:
        given = self.baseline if event.codes == AS_GIVEN else None
        is_retest = event.codes in self.configs or event.codes in self._stale_codes
        is_retest |= bool(given) and any(record.given == given for record in self.records)
        if event.key is not None:
            self.keys[event.key] = event.trial
        record = Record(
            edition=self.edition,
            codes=event.codes,
            config=OUTSIDE if given else self._numbered(event.codes),
            is_retest=is_retest,
            worker=event.worker,
            pull=pull,
            key=event.key,
            started=event.time,
            role=role,
            given=given,
            beside=len(self.deadlines) * isinstance(event, Asked),
        )
        self.records.append(record)

    def _blame(self) -> None:
        scored = [r for r in self.records if r.score is not None and r.worker]
        counts = Counter(record.worker or "" for record in scored)
        retracted = Counter(record.worker or "" for record in scored if record.state == "retracted")
        for worker, own in retracted.items():
            if others := len(scored) - counts[worker]:
                usual = (retracted.total() - own) / others * counts[worker]
                self.blamed[worker] = max(own - usual, 0)

    def _numbered(self, codes: Codes) -> int:
        config = self.configs.setdefault(codes, len(self.codes))
        if config == len(self.codes):
            self.codes.append(codes)
            self.points.append(self.space.point_of(codes))
        return config

    def _note_ending(self, event: Ending) -> None:
        if self.records[event.trial].config != OUTSIDE:
            self.endings.append(event)

    def _adapt(self, event: Adapted) -> None:
        self.editions.apply(event)
        self.space, self.adapted_at = self.editions.all[-1].space, len(self.records)
        for record in self.records:
            record.pull = None
        self._renumber()

    def _renumber(self) -> None:
        """Every trial gets its configuration anew."""
        self.configs, self.codes, self.points, self.endings = {}, [], [], []
        for number, record in enumerate(self.records):
            codes = self.codes_today(record) if number >= self.n_stale else None
            record.config = OUTSIDE if codes is None else self._numbered(codes)
        self._stale_codes = set(map(self.codes_today, self.records[: self.n_stale]))
        self.n_outside = sum(r.config == OUTSIDE and not r.given for r in self.records)
        for earlier in self.events:
            if isinstance(earlier, Ending):
                ending = self.records[earlier.trial].ending
                if earlier is ending or (ending and isinstance(earlier, Retracted)):
                    self._note_ending(earlier)

    def _reopen(self, record: Record) -> None:
        self._count(record, -1)
        self.endings = [event for event in self.endings if event is not record.ending]
        record.ending = record.score = None

    def _report(self, trial: int, step: float, score: float | None, named: Values | None) -> None:
        record = self.records[trial]
        record.counts_from_0 |= step == 0
        if score is None:
            return
        if not record.steps:
            record.steps, record.scores, record.reported = [], [], []
        for column, value in (record.steps, step), (record.scores, score), (record.reported, named):
            assert isinstance(column, list)
            column.append(value)

    def _finish(self, event: Told | Added | Stopped) -> None:
        record = self.records[event.trial]
        record.ending, record.worker, record.state = event, event.worker, "stopped"
        if not (isinstance(event, Stopped) or (isinstance(event, Added) and event.stopped)):
            record.state = "failed" if event.score is None else "complete"
            record.score, record.error = event.score, getattr(event, "error", None)
        self.deadlines.pop(event.trial, None)
        self._note_ending(event)
        self._count(record, 1)

    def _count(self, record: Record, times: int) -> None:
        self.n_finished += times
        self._reported_steps += times * record.last_step
        self._without_steps[record.score is not None] += times * (not record.last_step)
        if record.last_step and record.counts_from_0:
            self._from_0[record.last_step] += times
        if record.last_step and record.score is not None:
            self._complete_steps += times * record.last_step
            self._complete_runs += times

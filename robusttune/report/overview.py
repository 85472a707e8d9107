"""Everything that the page says of a study, at one moment."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

from robusttune.engine import findings
from robusttune.engine.study import Study
from robusttune.engine.surrogate.fits import next_fit
from robusttune.measures import Measure, is_several
from robusttune.report.importance import Importance, importance_of
from robusttune.results import InfeasibleError, Recommendation, Shift, Suspect, Trial, Worker
from robusttune.settings import Settings
from robusttune.storage.events import Event
from robusttune.storage.history import OUTSIDE

RUNNERS_UP = 5
YOUNG = 43  # trials, up to which every second one is a milestone. The model is refitted there


class Milestone(NamedTuple):
    """The pick's estimate as it stood when this trial was the latest to have finished."""

    trial_id: int
    score: float
    low: float
    high: float


@dataclass
class Overview:
    name: str
    measures: list[Measure]
    why_no_front: InfeasibleError | str
    space: dict[str, Any] = field(default_factory=dict)
    trials: Sequence[Trial] = ()  # oldest first
    outside: Collection[int] = ()  # the trials that today's space does not hold
    baseline: Mapping[str, Any] | None = None
    baseline_ids: Collection[int] = ()  # its trials in today's space
    budget: str = ""
    front: Sequence[Recommendation] = ()  # with one objective, the pick
    runners_up: Sequence[Recommendation] = ()
    milestones: Sequence[Milestone] = ()
    suspects: Sequence[Suspect] = ()
    workers: dict[str, Worker] = field(default_factory=dict)
    shifts: Sequence[Shift] = ()
    importance: Importance | None = None
    unit: str = "trial"  # or "row"
    warnings: Sequence[str] = ()
    columns: Mapping[str, str] | None = None  # how a table was read. Its runs cannot be retracted

    @property
    def is_front(self) -> bool:
        return any(measure.is_objective for measure in self.measures[1:])

    @cached_property
    def by_id(self) -> dict[int, Trial]:
        return {trial.id: trial for trial in self.trials}

    @cached_property
    def order(self) -> dict[int, int]:
        """By trial: its place in time. A table's rows need not be in that order."""
        return {trial.id: place for place, trial in enumerate(self.trials)}

    @cached_property
    def picked(self) -> set[int]:
        return {number for member in self.front for number in member.trial_ids}

    @cached_property
    def near_copies(self) -> set[int]:
        """Those of `picked` that stand for a repeat under a fixed seed."""
        return {n for m in self.front for n in m.trial_ids if self.by_id[n].params != m.params}

    @cached_property
    def scored(self) -> list[Trial]:
        """In today's space."""
        return [t for t in self.trials if t.state == "complete" and t.id not in self.outside]

    @cached_property
    def raw_records(self) -> list[Trial]:
        """Each trial within the limits whose score, as told, was the best so far."""
        sign, records = self.measures[0].sign, list[Trial]()
        limited = [measure for measure in self.measures if measure.is_limited]
        for trial in self.scored:
            is_better = not records or sign * (trial.score or 0) > sign * (records[-1].score or 0)
            if is_better and all(_keeps(trial, measure) for measure in limited):
                records.append(trial)
        return records

    def doubted(self, measure: Measure) -> dict[int, Suspect]:
        """By trial: the final scores of this measure that are suspect."""
        finals = (suspect for suspect in self.suspects if suspect.step is None)
        return {s.trial_id: s for s in finals if s.measure in (None, measure.name)}


class Replay:
    """A study's own copy, so that a page never holds up a worker. It notes the answer on the way,
    at the lengths where the model is refitted anyway."""

    def __init__(self, name: str, settings: Settings) -> None:
        self._name, self._study = name, Study(settings)
        self._milestones: list[Milestone] = []
        self._next_milestone, self._latest = 1, 0

    @property
    def events(self) -> list[Event]:
        return self._study.history.events

    def follow(self, events: Sequence[Event]) -> Replay:
        history = self._study.history
        for event in events:
            finished = history.n_finished
            self._study.apply(event)
            if history.n_finished > finished:
                self._latest = max(self._latest, getattr(event, "trial", 0))
            if history.n_finished >= (due := self._next_milestone):
                self._next_milestone = due + 2 if due < YOUNG else next_fit(due)
                self._note_milestone()
        return self

    def overview(self, parameter_of: Mapping[str, str] | None = None) -> Overview:
        """`parameter_of` gives the name under which each axis of the space has its importance."""
        study, settings, records = self._study, self._study.settings, self._study.history.records
        front, why_no_front = self._front()
        is_front = is_several(settings.direction)
        baseline = study.history.configs.get(settings.baseline_codes or ())
        has_result = any(record.state == "complete" for record in records)
        return Overview(
            name=self._name,
            measures=settings.measures,
            space=dict(settings.space.parameters),
            trials=[study.trial(number) for number in range(len(records))],
            outside={n for n, record in enumerate(records) if record.config == OUTSIDE},
            baseline=settings.baseline,
            baseline_ids={n for n, record in enumerate(records) if record.config == baseline},
            budget=self._budget(),
            front=front,
            why_no_front=why_no_front,
            runners_up=findings.runners_up(study, RUNNERS_UP) if front and not is_front else [],
            milestones=[] if is_front else self._milestones_with(front),
            suspects=findings.suspects(study) if has_result else [],
            workers=findings.workers(study) if has_result else {},
            shifts=findings.shifts(study) if has_result else [],
            importance=importance_of(study, parameter_of or {}) if study.has_score else None,
        )

    def _front(self) -> tuple[list[Recommendation], InfeasibleError | str]:
        try:
            front = findings.front(self._study)
        except InfeasibleError as error:
            return [], error
        return front, "" if front else findings.nothing_to("recommend", self._study)

    def _note_milestone(self) -> None:
        if not is_several(self._study.settings.direction):
            self._milestones = self._milestones_with(self._front()[0])

    def _milestones_with(self, front: list[Recommendation]) -> list[Milestone]:
        now = [Milestone(self._latest, best.score, *best.interval) for best in front]
        return [then for then in self._milestones if then.trial_id < self._latest] + now

    def _budget(self) -> str:
        settings, history = self._study.settings, self._study.history
        steps = history.steps_spent(settings.steps or 0)
        budgets = (
            (history.n_finished, settings.n_trials, "trials"),
            (steps, settings.total_steps, "steps"),
        )
        return ", ".join(f"{used:,.0f} of {size:,} {unit}" for used, size, unit in budgets if size)


def _keeps(trial: Trial, measure: Measure) -> bool:
    value = trial.scores.get(measure.name)
    return value is not None and measure.low <= value <= measure.high

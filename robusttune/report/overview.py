"""Everything that the page says of a study, at one moment."""

from __future__ import annotations

import math
import time
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Literal, NamedTuple

from robusttune.engine import findings
from robusttune.engine.study import Study
from robusttune.engine.surrogate.fits import next_fit
from robusttune.measures import Measure, is_several
from robusttune.results import InfeasibleError, Recommendation, Shift, Suspect, Trial, Worker
from robusttune.rule import Test
from robusttune.settings import Settings
from robusttune.storage.events import Event
from robusttune.storage.history import OUTSIDE

RUNNERS_UP = 5
YOUNG = 43  # trials, up to which every second one is a milestone. The model is refitted there
STOPPED = {"stopped", "pruned", "early_stopped"}  # in our word, Optuna's and Ax's


class Milestone(NamedTuple):
    """The pick's estimate as it stood when this trial was the latest to have finished."""

    trial_id: int
    score: float
    low: float
    high: float


class Sample(NamedTuple):
    """A score to fit a surface to. The trial is one that ran its configuration."""

    trial_id: int
    params: Mapping[str, Any]
    score: float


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
    worths: Sequence[findings.Worth] = ()
    believed: Sequence[Sample] = ()  # of the first measure; a few hundred at most
    attributes: Mapping[str, Sequence[Any]] = field(default_factory=dict)  # by name, then by trial
    unit: str = "trial"  # or "row"
    warnings: Sequence[str] = ()
    columns: Mapping[str, str] | None = None  # how a table was read. Its runs cannot be retracted
    pending: Literal["answer", "milestones"] | None = None  # what a later page will add next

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
    def scored(self) -> list[Trial]:
        """In today's space."""
        return [t for t in self.trials if t.state == "complete" and t.id not in self.outside]

    @cached_property
    def stopped(self) -> list[Trial]:
        """In today's space."""
        return [t for t in self.trials if t.state in STOPPED and t.id not in self.outside]

    @cached_property
    def period(self) -> tuple[float, float] | None:
        """From the first start to the last sign of life, if any run has a duration."""
        timed = [(t.started, t.ended or t.started) for t in self.trials if t.started]
        if not any(start < end for start, end in timed):
            return None
        return min(start for start, _ in timed), max(map(max, timed))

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

    @cached_property
    def broken_limits(self) -> dict[int, list[str]]:
        """By trial: the measures whose values, as told, lie outside their limits."""
        broken: dict[int, list[str]] = {}
        for measure in (measure for measure in self.measures if measure.is_limited):
            for trial in self.scored:
                if trial.scores.get(measure.name) is not None and not _keeps(trial, measure):
                    broken.setdefault(trial.id, []).append(measure.name)
        return broken

    def doubted(self, measure: Measure) -> dict[int, Suspect]:
        """By trial: the final scores of this measure that are suspect, and such stopped runs."""
        runs = (suspect for suspect in self.suspects if not is_spike(suspect))
        return {s.trial_id: s for s in runs if s.measure in (None, measure.name)}


def state_of(trial: Trial) -> str:
    """The page has one word for a stopped run, whatever its source calls it."""
    return "stopped" if trial.state in STOPPED else trial.state


def is_spike(suspect: Suspect) -> bool:
    """One report. A stopped run that is false throughout has a `step` too."""
    return suspect.kind == "report"


class Replay:
    """A study's own copy, so that a page never holds up a worker. It notes the answer on the way,
    at the lengths where the model is refitted anyway."""

    def __init__(self, name: str, settings: Settings, valid: Test | None = None) -> None:
        self.events: list[Event] = []
        self._name, self._study = name, Study(settings, valid=valid)
        self._ahead: Study | None = None  # gives the answer while the milestones lag behind
        self._milestones: list[Milestone] = []
        self._next_milestone = math.inf if is_several(settings.direction) else 1
        self._latest = 0

    @property
    def is_behind(self) -> bool:
        return len(self._study.history.events) < len(self.events)

    def follow(self, events: Sequence[Event], seconds: float = math.inf) -> Replay:
        """After `seconds`, further milestones are left to the next call."""
        self.events += events
        history, deadline = self._study.history, time.monotonic() + seconds
        for event in self.events[len(history.events) :]:
            if (finished := history.n_finished) >= (due := self._next_milestone):
                if time.monotonic() >= deadline:
                    return self
                self._next_milestone = due + 2 if due < YOUNG else next_fit(int(due))
                self._study.check_imports()
                self._milestones = self._milestones_with(_front(self._study)[0])
            self._study.apply(event)
            if history.n_finished > finished:
                self._latest = max(self._latest, getattr(event, "trial", 0))
        self._ahead = None
        return self

    def overview(self) -> Overview:
        study = self._with_every_event()
        study.check_imports()
        front, why_no_front = _front(study)
        has_pick = not is_several(study.settings.direction)
        has_result = any(record.state == "complete" for record in study.history.records)
        return replace(
            unjudged(self._name, study),
            front=front,
            why_no_front=why_no_front,
            runners_up=findings.runners_up(study, RUNNERS_UP) if front and has_pick else [],
            milestones=self._milestones_with(front) if has_pick and not self.is_behind else [],
            suspects=findings.suspects(study) if has_result else [],
            workers=findings.workers(study) if has_result else {},
            shifts=findings.shifts(study) if has_result else [],
            worths=findings.worths(study) if study.has_score else [],
            believed=_believed(study) if study.has_score else [],
            pending="milestones" if self.is_behind else None,
        )

    def _with_every_event(self) -> Study:
        if not self.is_behind:
            return self._study
        self._ahead = self._ahead or Study(self._study.first_settings, valid=self._study.valid)
        for event in self.events[len(self._ahead.history.events) :]:
            self._ahead.apply(event)
        return self._ahead

    def _milestones_with(self, front: list[Recommendation]) -> list[Milestone]:
        now = [Milestone(self._latest, best.score, *best.interval) for best in front]
        return [then for then in self._milestones if then.trial_id < self._latest] + now


def unjudged(name: str, study: Study) -> Overview:
    """What needs no fit."""
    settings, records = study.settings, study.history.records
    return Overview(
        name=name,
        measures=settings.measures,
        why_no_front="the answer is being worked out; until then, no score is marked as suspect",
        space=dict(settings.space.parameters),
        trials=[study.trial(number) for number in range(len(records))],
        outside={
            n for n, record in enumerate(records) if record.config == OUTSIDE and not record.given
        },
        baseline=settings.baseline,
        baseline_ids=set(study.baseline.runs),
        budget=_budget(study),
        pending="answer",
    )


def _front(study: Study) -> tuple[list[Recommendation], InfeasibleError | str]:
    try:
        front = findings.front(study)
    except InfeasibleError as error:
        return [], error
    return front, "" if front else findings.nothing_to("recommend", study)


def _believed(study: Study) -> list[Sample]:
    """As the model holds them: on the typical worker, at the current level."""
    fit, history, space = study.belief().fits[0], study.history, study.settings.space
    scores = fit.model.scores.only(fit.model.is_believed)
    trial_of = {record.config: number for number, record in enumerate(history.records)}
    told = study.settings.sign * (scores.values + fit.level)
    return [
        Sample(trial_of[config], space.params_of(history.codes[config]), score)
        for config, score in zip(scores.configs[scores.arms].tolist(), told.tolist(), strict=True)
    ]


def _budget(study: Study) -> str:
    settings, history = study.settings, study.history
    steps = history.steps_spent(settings.steps or 0)
    budgets = (
        (history.n_finished, settings.n_trials, "trials"),
        (steps, settings.total_steps, "steps"),
    )
    parts = [f"{used:,.0f} of {size:,} {unit}" for used, size, unit in budgets if size]
    if settings.total_cost:
        parts.append(f"a cost of {study.budget.cost_spent:,.6g} of {settings.total_cost:,.6g}")
    return ", ".join(parts)


def _keeps(trial: Trial, measure: Measure) -> bool:
    value = trial.scores.get(measure.name)
    return value is not None and measure.low <= value <= measure.high

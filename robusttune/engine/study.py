"""A study's state: its history, and the search and evidence that are derived from it."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

from robusttune.common.blas import single_threaded
from robusttune.common.randomness import generator, trial_seed
from robusttune.engine.answer.answer import Answer
from robusttune.engine.observations import ScoreLog
from robusttune.engine.search.candidates import LEADERS
from robusttune.engine.search.guided import GuidedSearch
from robusttune.engine.search.heritage import inherited
from robusttune.engine.search.replay import Proposal, Search
from robusttune.engine.search.retests import Retests
from robusttune.engine.search.unguided import UnguidedSearch
from robusttune.engine.stopping.search import StoppingSearch
from robusttune.engine.stopping.stopper import Stopper
from robusttune.engine.surrogate.fits import Fits
from robusttune.engine.tradeoffs.answer import JointAnswer
from robusttune.engine.tradeoffs.retests import JointRetests
from robusttune.engine.tradeoffs.search import JointSearch
from robusttune.engine.tradeoffs.surfaces import Gauges
from robusttune.results import Trial
from robusttune.settings import Settings
from robusttune.space import INACTIVE
from robusttune.storage.events import Adapted, Added, Ending, Event, Reconfigured, Retracted, Told
from robusttune.storage.history import OUTSIDE, History, Record


class Study:
    def __init__(self, settings: Settings, events: Iterable[Event] = ()) -> None:
        self.first_settings, self.history = settings, History(settings.space)
        self._earlier: Study | None = None
        self._configure(settings)
        for event in events:
            self.apply(event)

    def _configure(self, settings: Settings) -> None:
        self.settings, history = settings, self.history
        self._fits = [
            Fits(settings.space, ScoreLog(history.points), stepwise=settings.is_guided)
            for _ in settings.measures
        ]
        self._gauges = Gauges(settings.measures, self._fits)
        self._search: Search = UnguidedSearch(settings, history)
        if not settings.is_simple:
            self._search = JointSearch(settings, history, self._fits, self._gauges)
        elif settings.is_guided:
            self._search = GuidedSearch(settings, history, *self._fits)
        self.stopper = Stopper(settings, history) if settings.steps else None
        self._stopping = self.stopper and StoppingSearch(settings, history, self.stopper)
        self._answer: Answer | JointAnswer | None = None
        for event in history.endings:
            if history.records[event.trial].state != "retracted":
                self._log(event)

    def apply(self, event: Event) -> None:
        history, known = self.history, len(self.history.endings)
        history.apply(event)
        self._answer = None
        if isinstance(event, Reconfigured):
            self._configure(self.settings.with_options(event.options))
        elif isinstance(event, Adapted):
            self._earlier = None
            self._configure(replace(self.settings, space=history.space))
        elif isinstance(event, Ending):
            if event.trial < history.adapted_at:
                self._earlier = None
            if len(history.endings) > known:
                self._log(event)

    def _log(self, event: Ending) -> None:
        record = self.history.records[event.trial]
        if isinstance(event, Retracted):
            for fits in self._fits if _has_result(record) else ():
                fits.retract(event.trial)
            self._search.forget()
        elif _has_result(record):
            told = record.measures or {}
            for measure, fits in zip(self.settings.measures, self._fits, strict=True):
                value = record.score if fits is self._fits[0] else told.get(measure.name)
                signed = math.nan if None in (value, record.score) else measure.sign * (value or 0)
                fits.log.append(event.trial, record.config, record.worker, signed)

    def propose(self, worker: str | None, fixed: dict[int, float] | None) -> Proposal:
        space, number = self.settings.space, len(self.history.records)
        if fixed and (codes := space.codes_if_complete(fixed)):
            return Proposal(codes)
        proposal = self._inherited()
        if self._stopping and not proposal:
            proposal = self._stopping.propose(number, worker)
        proposal = proposal or Proposal(*self._search.propose(number, worker))
        if not fixed:
            return proposal
        self._search.overrule()
        # A parameter that was inactive, and that the fixed values activate, starts midway.
        point = [0.5 if x == INACTIVE else x for x in space.point_of(proposal.codes)]
        chosen = {axis: code for axis, code in enumerate(proposal.codes) if code is not None}
        return Proposal(space.codes_at(point, chosen | fixed))

    def propose_retest(self, left: int) -> Proposal:
        """The first of `left` that are to confirm the answer. The study must have a score."""
        answer, history = self.answer(), self.history
        with single_threaded():
            if isinstance(answer, JointAnswer):
                rng = generator(self.settings.seed, len(history.records), b"directions")
                retests: Retests = JointRetests(history, answer.standing, {}, None, rng)
            else:
                retests = Retests(history, answer.ranking.model, {}, None)
            return Proposal(history.codes[retests.model.scores.configs[retests.confirming(left)]])

    def _inherited(self) -> Proposal | None:
        if not (self.history.n_outside and self.settings.is_guided):
            return None
        codes = inherited(self.settings, self.history, self._earlier_leaders)
        return Proposal(codes) if codes else None

    def earlier(self) -> Study | None:
        """As it stood in the space before, if that has trials which today's space does not hold."""
        history = self.history
        if history.n_outside and not self._earlier:
            end = max(n for n, event in enumerate(history.events) if isinstance(event, Adapted))
            late = [
                event
                for event in history.events[end:]
                if getattr(event, "trial", math.inf) < history.adapted_at
            ]
            self._earlier = Study(self.first_settings, history.events[:end] + late)
        return self._earlier

    def _earlier_leaders(self) -> list[dict[str, Any]]:
        """With the values that were fixed then, as far as they are known now."""
        if not (earlier := self.earlier()):
            return []
        history = earlier.history
        fixed = self.history.editions.all[history.edition].fixed
        configs = earlier.answer().leaders()[:LEADERS] if earlier.has_score else []
        found = [fixed | history.space.params_of(history.codes[config]) for config in configs]
        return found if len(found) == LEADERS else (found + earlier._earlier_leaders())[:LEADERS]

    @property
    def has_score(self) -> bool:
        """In today's space."""
        return any(r.state == "complete" and r.config != OUTSIDE for r in self.history.records)

    def trial(self, number: int) -> Trial:
        record, settings = self.history.records[number], self.settings
        scores = dict(record.measures or {})
        if settings.has_names and not scores and record.score is not None:
            scores[settings.measures[0].name] = record.score
        return Trial(
            number,
            self.history.params_of(record),
            trial_seed(settings.seed, number),
            record.is_retest,
            record.state,
            record.score,
            record.worker,
            record.error,
            record.key,
            tuple(zip(record.steps, record.scores, strict=True)) if record.steps else (),
            record.started,
            record.ending.time if record.ending else None,
            scores,
        )

    def answer(self) -> Answer | JointAnswer:
        if self._answer is None:
            if not self.settings.is_simple and self.has_score:
                self._answer = JointAnswer(self._fits, self._gauges)
            else:
                stopping = self.stopper and self.stopper.answer()
                self._answer = stopping or Answer(self._fits[0], self.settings.sign)
        return self._answer


def _has_result(record: Record) -> bool:
    """It was told a score, or its failure."""
    ending = record.ending
    return isinstance(ending, Told) or (isinstance(ending, Added) and not ending.stopped)

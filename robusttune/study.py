"""A study's state: its history, and the search and evidence that are derived from it."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import TypeGuard

from robusttune.answer.answer import Answer
from robusttune.model.fits import Fits
from robusttune.model.scores import ScoreLog
from robusttune.randomness import trial_seed
from robusttune.results import Recommendation, Trial
from robusttune.search.guided import GuidedSearch
from robusttune.search.replay import Proposal, Search
from robusttune.search.unguided import UnguidedSearch
from robusttune.settings import Settings
from robusttune.space import INACTIVE
from robusttune.stopping.search import StoppingSearch
from robusttune.stopping.stopper import Stopper
from robusttune.storage.events import Added, Event, Reconfigured, Retracted, Told
from robusttune.storage.history import History


class Study:
    def __init__(self, settings: Settings, events: Iterable[Event] = ()) -> None:
        self._sign = settings.sign
        self.history = History(settings.space)
        self._log = ScoreLog(self.history.points)
        self._configure(settings)
        self._answer: Answer | None = None
        for event in events:
            self.apply(event)

    def _configure(self, settings: Settings) -> None:
        self.settings = settings
        self._fits = Fits(settings.space, self._log, stepwise=settings.is_guided)
        self._search: Search = (
            GuidedSearch(settings, self.history, self._fits)
            if settings.is_guided
            else UnguidedSearch(settings, self.history)
        )
        self.stopper = Stopper(settings, self.history) if settings.steps else None
        self._stopping = self.stopper and StoppingSearch(settings, self.history, self.stopper)

    def apply(self, event: Event) -> None:
        self.history.apply(event)
        self._answer = None
        if _is_final(event):
            value = math.nan if event.score is None else self._sign * event.score
            self._log.append(
                event.trial, self.history.records[event.trial].config, event.worker, value
            )
        elif isinstance(event, Retracted) and (ending := self.history.records[event.trial].ending):
            if _is_final(ending):
                self._fits.retract(event.trial)
            self._search.forget()
        elif isinstance(event, Reconfigured):
            self._configure(self.settings.with_options(event.options))

    def propose(self, worker: str | None, fixed: dict[int, float] | None) -> Proposal:
        space, number = self.settings.space, len(self.history.records)
        if fixed and (codes := space.codes_if_complete(fixed)):
            return Proposal(codes)
        proposal = self._stopping.propose(number, worker) if self._stopping else None
        proposal = proposal or Proposal(*self._search.propose(number, worker))
        if not fixed:
            return proposal
        self._search.overrule()
        # A parameter that was inactive, and that the fixed values activate, starts midway.
        point = [0.5 if x == INACTIVE else x for x in space.point_of(proposal.codes)]
        chosen = {axis: code for axis, code in enumerate(proposal.codes) if code is not None}
        return Proposal(space.codes_at(point, chosen | fixed))

    def trial(self, number: int) -> Trial:
        record = self.history.records[number]
        return Trial(
            number,
            self.settings.space.params_of(self.history.codes[record.config]),
            trial_seed(self.settings.seed, number),
            record.is_retest,
            record.state,
            record.score,
            record.worker,
            record.error,
            record.key,
            tuple(zip(record.steps, record.scores, strict=True)) if record.steps else (),
            record.started,
            record.ending.time if record.ending else None,
        )

    def answer(self) -> Answer:
        if self._answer is None:
            self._answer = (self.stopper and self.stopper.answer()) or Answer(
                self._fits, self._sign
            )
        return self._answer

    def recommend(self) -> Recommendation:
        records = self.history.records
        if not any(record.state == "complete" for record in records):
            failed = sum(record.state == "failed" for record in records)
            cause = f"all {failed} finished trials failed" if failed else "no trial has a score yet"
            if self.stopper and any(r.steps and r.state != "failed" for r in records):
                cause = "no trial has run to its end yet"
            raise ValueError(f"there is nothing to recommend: {cause}")
        answer = self.answer()
        score, *ends = (self._sign * value for value in answer.estimate())
        config, warnings = answer.pick, answer.warnings()
        trial_ids = tuple(
            number
            for number, record in enumerate(records)
            if record.config == config and record.state == "complete"
        )
        return Recommendation(
            params=self.settings.space.params_of(self.history.codes[config]),
            score=score,
            interval=(min(ends), max(ends)),
            n_scores=len(trial_ids),
            confirmed=not answer.ranking.missing_scores and not warnings,
            trial_ids=trial_ids,
            warnings=warnings,
        )


def _is_final(event: Event) -> TypeGuard[Told | Added]:
    """It gives a run's score, or its failure."""
    return isinstance(event, Told) or (isinstance(event, Added) and not event.stopped)

"""A study's state: its history, and the search and evidence that are derived from it."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import replace

from robusttune.answer import changes
from robusttune.answer.interval import estimate_pick
from robusttune.answer.pick import Ranking
from robusttune.answer.suspects import Doubts
from robusttune.arrays import Point
from robusttune.blas import single_threaded
from robusttune.model.fits import Fit, Fits
from robusttune.model.scores import ScoreLog
from robusttune.randomness import trial_seed
from robusttune.results import Recommendation, Shift, Suspect, Trial, Worker
from robusttune.search.guided import GuidedSearch
from robusttune.search.replay import Search
from robusttune.search.unguided import UnguidedSearch
from robusttune.settings import Settings
from robusttune.space import INACTIVE, Codes
from robusttune.storage.events import Added, Event, Reconfigured, Retracted, Told
from robusttune.storage.history import History


class Study:
    def __init__(self, settings: Settings, events: Iterable[Event] = ()) -> None:
        self._sign = settings.sign
        self.history = History(settings.space)
        self._log = ScoreLog(self.history.points)
        self._configure(settings)
        self._fit: Fit | None = None
        self._doubts: Doubts | None = None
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

    def apply(self, event: Event) -> None:
        self.history.apply(event)
        self._fit = self._doubts = None
        if isinstance(event, (Told, Added)):
            value = math.nan if event.score is None else self._sign * event.score
            self._log.append(
                event.trial, self.history.records[event.trial].config, event.worker, value
            )
        elif isinstance(event, Retracted) and self.history.records[event.trial].told:
            self._fits.retract(event.trial)
            self._search.forget()
        elif isinstance(event, Reconfigured):
            self._configure(replace(self.settings, **event.options))

    def propose(
        self, worker: str | None, fixed: dict[int, float] | None
    ) -> tuple[Codes, Point | None]:
        """The next trial's configuration, and the bandit's point if the bandit had a say."""
        space = self.settings.space
        if fixed and (codes := space.codes_if_complete(fixed)):
            return codes, None
        codes, pull = self._search.propose(len(self.history.records), worker)
        if fixed:
            self._search.overrule()
            # A parameter that was inactive, and that the fixed values activate, starts midway.
            point = [0.5 if x == INACTIVE else x for x in space.point_of(codes)]
            chosen = {axis: code for axis, code in enumerate(codes) if code is not None}
            return space.codes_at(point, chosen | fixed), None
        return codes, pull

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
        )

    def recommend(self) -> Recommendation:
        records = self.history.records
        if not any(record.state == "complete" for record in records):
            failed = sum(record.state == "failed" for record in records)
            cause = f"all {failed} finished trials failed" if failed else "no trial has a score yet"
            raise ValueError(f"there is nothing to recommend: {cause}")
        fit = self._current_fit()
        with single_threaded():
            ranking = Ranking(fit.model)
            estimate = estimate_pick(ranking)
            change = changes.recent_change(self._log, fit)
        level = changes.current_level(self._log, fit.levels)
        score, *ends = (self._sign * (value + level) for value in estimate)
        config = int(ranking.model.scores.configs[ranking.pick])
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
            confirmed=not ranking.missing_scores and not change,
            trial_ids=trial_ids,
            warnings=(change,) if change else (),
        )

    def suspects(self) -> list[Suspect]:
        return self._current_doubts().suspects(self._sign) if len(self._log) else []

    def workers(self) -> dict[str, Worker]:
        if not len(self._log):
            return {}
        offsets = changes.worker_offsets(self._log, self._current_fit().levels, self._sign)
        return self._current_doubts().workers(offsets)

    def shifts(self) -> list[Shift]:
        if not len(self._log):
            return []
        return changes.shifts(self._log, self._current_fit().levels, self._sign)

    def _current_fit(self) -> Fit:
        if self._fit is None:
            with single_threaded():
                self._fit = self._fits.current()
        return self._fit

    def _current_doubts(self) -> Doubts:
        if self._doubts is None:
            with single_threaded():
                self._doubts = Doubts(self._log, self._current_fit())
        return self._doubts

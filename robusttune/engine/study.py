"""A study's state: its history, and the belief and the policy that are derived from it."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from robusttune.common.arrays import Array
from robusttune.common.blas import single_threaded
from robusttune.common.randomness import trial_seed
from robusttune.engine.belief import Belief
from robusttune.engine.budget import Budget
from robusttune.engine.candidates import LEADERS
from robusttune.engine.curves.curves import Curves
from robusttune.engine.curves.groups import trails_its_group
from robusttune.engine.curves.imputation import Imputation
from robusttune.engine.curves.runs import Runs
from robusttune.engine.diagnostics import Diagnosis
from robusttune.engine.observations import logs_for
from robusttune.engine.opening import Proposal, warm_start
from robusttune.engine.policy import Policy
from robusttune.engine.recommend import Ranking
from robusttune.engine.stopping import FEWEST_COMPLETE, Passage, Verdict
from robusttune.engine.surfaces import Surfaces
from robusttune.engine.surrogate.fits import Fits
from robusttune.engine.unguided import UnguidedSearch
from robusttune.measures import Values
from robusttune.results import Trial
from robusttune.settings import Settings
from robusttune.space import INACTIVE
from robusttune.storage.definitions import decode_options
from robusttune.storage.events import Adapted, Added, Ending, Event, Reconfigured, Retracted, Told
from robusttune.storage.history import OUTSIDE, History, Record


class Study:
    def __init__(self, settings: Settings, events: Iterable[Event] = ()) -> None:
        self.first_settings, self.history = settings, History(settings.space)
        self._earlier: Study | None = None
        self.budget = Budget(settings, self.history)
        self._configure(settings)
        for event in events:
            self.apply(event)

    def _configure(self, settings: Settings) -> None:
        self.settings, history = settings, self.history
        self._told = self._new_surfaces(stepwise=settings.is_guided)
        self._runs = Runs(settings, history) if settings.steps else None
        self._finals: tuple[Array, Surfaces[Fits]] | None = None
        self._beliefs: dict[bool, Belief] = {}
        self._diagnoses: list[Diagnosis] | None = None
        self._imputation = Imputation(settings.space)
        self._imputed: Belief | None = None
        self.budget.settings = settings
        search = partial(self.belief, revised=False)
        self._policy = Policy(settings, history, self.budget, search, self.imputed)
        self._unguided = None if settings.is_guided else UnguidedSearch(settings, history)
        for event in history.endings:
            if history.records[event.trial].state != "retracted":
                self._log(event)

    def apply(self, event: Event) -> None:
        history = self.history
        if reopened := history.reopens(event):
            self._withdraw(reopened)
        known = len(history.endings) - bool(reopened and reopened.config != OUTSIDE)
        history.apply(event)
        if isinstance(event, Reconfigured):
            self._configure(self.settings.with_options(decode_options(event.options)))
        elif isinstance(event, Adapted):
            self._earlier = None
            self._configure(replace(self.settings, space=history.space))
        elif isinstance(event, Ending):
            if event.trial < history.adapted_at:
                self._earlier = None
            if len(history.endings) > known:
                self._beliefs, self._imputed, self._diagnoses = {}, None, None
                self._log(event)

    def _withdraw(self, record: Record) -> None:
        """Its result, which is retracted or was not its last."""
        if record.config == OUTSIDE or not (ending := record.ending):
            return
        for fits in self._told.fits if _has_result(record) else ():
            fits.retract(ending.trial)
        self._beliefs, self._imputed, self._diagnoses = {}, None, None
        if self._runs and self._runs.has_followed(ending):
            self._runs = Runs(self.settings, self.history)
        if self._unguided:
            self._unguided.forget()

    def _log(self, event: Ending) -> None:
        record, measures = self.history.records[event.trial], self.settings.measures
        if isinstance(event, Retracted):
            self._withdraw(record)
        elif _has_result(record):
            for place, fits in enumerate(self._told.fits):
                value = record.final(measures, place)
                signed = math.nan if value is None else measures[place].sign * value
                fits.log.append(event.trial, record.config, record.worker, signed)

    def belief(self, revised: bool = True) -> Belief:
        """It needs a result. The answer's is `revised` for any change since the last fit."""
        if revised not in self._beliefs:
            with single_threaded():
                curves = Curves(self._runs, revised) if self._runs and self._has_curve() else None
                surfaces = self._surfaces_of(curves.finals()) if curves else self._told
                fits = surfaces.current(revised)
                self._beliefs[revised] = Belief(surfaces.measures, fits, curves)
        return self._beliefs[revised]

    def imputed(self) -> Belief:
        """The search's belief, in which a stopped run has its forecast as its final score."""
        belief = self.belief(revised=False)
        if belief.curves and not self._imputed:
            with single_threaded():
                self._imputed = Belief(belief.measures, self._imputation.surfaces(belief.curves))
        return self._imputed or belief

    def diagnoses(self) -> list[Diagnosis]:
        """By measure; none before the first result."""
        if self._diagnoses is None:
            places = range(len(self.settings.measures)) if len(self._told.fits[0].log) else ()
            self._diagnoses = [Diagnosis(self.belief(), place) for place in places]
        return self._diagnoses

    def _has_curve(self) -> bool:
        if self._runs:
            self._runs.catch_up()
        return bool(self._runs and self._runs.has_curves)

    @property
    def reports_run_against_direction(self) -> bool:
        return not self._has_curve() and bool(self._runs and self._runs.are_against_direction)

    def _surfaces_of(self, finals: Array) -> Surfaces[Fits]:
        """Each final is a trial, a configuration and its measures. They are fitted anew only if an
        earlier one changes."""
        known, surfaces = self._finals or (finals[:0], None)
        if not surfaces or not np.array_equal(finals[: len(known)], known, equal_nan=True):
            known, surfaces = finals[:0], self._new_surfaces(stepwise=False)
        self._finals = None  # If this is interrupted, the logs are half filled.
        for trial, config, *values in finals[len(known) :].tolist():
            worker = self.history.records[int(trial)].worker
            for fits, value in zip(surfaces.fits, values, strict=True):
                fits.log.append(int(trial), int(config), worker, value)
        self._finals = finals, surfaces
        return surfaces

    def _new_surfaces(self, stepwise: bool) -> Surfaces[Fits]:
        settings, logs = self.settings, logs_for(self.settings, self.history.points)
        return Surfaces(settings.measures, [Fits(settings.space, log, stepwise) for log in logs])

    def propose(self, worker: str | None, fixed: dict[int, float] | None) -> Proposal:
        space, number = self.settings.space, len(self.history.records)
        if fixed and (codes := space.codes_if_complete(fixed)):
            return Proposal(codes)
        if not fixed and (codes := self.settings.baseline_codes) and not self._has_run_baseline():
            return Proposal(codes)
        if self._unguided:
            proposal = self._unguided.propose(number)
        else:
            scores = len(self._told.fits[0].log)
            proposal = self._warm_start() or self._policy.propose(number, worker, scores)
        if not fixed:
            return proposal
        # A parameter that was inactive, and that the fixed values activate, starts midway.
        point = [0.5 if x == INACTIVE else x for x in space.point_of(proposal.codes)]
        chosen = {axis: code for axis, code in enumerate(proposal.codes) if code is not None}
        return Proposal(space.codes_at(point, chosen | fixed))

    @property
    def baseline(self) -> int:
        return self.history.config_of(self.settings.baseline_codes)

    def _has_run_baseline(self) -> bool:
        baseline, void = self.baseline, ("retracted", "expired")
        runs = (record for record in self.history.records if record.config == baseline != OUTSIDE)
        return any(record.state not in void for record in runs)

    def propose_retest(self, left: int) -> Proposal:
        """The first of `left` that are to confirm the answer. The study must have a score."""
        with single_threaded():
            return self._policy.confirming(self.belief(), len(self.history.records), left)

    def verdict(
        self, number: int, step: float, score: float, named: Values | None, worker: str | None
    ) -> Verdict:
        """On a report that is not in the history yet."""
        record, runs = self.history.records[number], self._runs
        assert runs
        if not record.steps or record.config == OUTSIDE or record.config == self.baseline:
            return Verdict.GO_ON  # the gain needs the baseline's final score
        has_curve = self._has_curve()
        if len(runs.complete) < FEWEST_COMPLETE and trails_its_group(runs, record):
            return Verdict.STOP
        rung = runs.rungs.passed_by(record, step) if has_curve and runs.rungs else None
        if rung is None:
            return Verdict.GO_ON
        values = [score, *((named or {})[measure.name] or 0 for measure in runs.measures[1:])]
        reports = [
            np.append(runs.curve(record, place), measure.sign * value)
            for place, (measure, value) in enumerate(zip(runs.measures, values, strict=True))
        ]
        run = Passage(record, rung, worker, [*record.steps, step], np.array(reports))
        return self._policy.verdict(number, run)

    def run_result(
        self,
        steps: Sequence[float],
        scores: Sequence[float],
        reported: Sequence[Values | None],
        score: float | None,
        named: Values | None,
    ) -> tuple[float | None, Values | None]:
        """Of a run with these reports. A score that is none of them is the user's own."""
        if not (self._runs and self._runs.keeps_best and score in scores):
            return score, named
        self._runs.catch_up()
        peak = self._runs.peak(steps, np.multiply(self.settings.sign, scores))
        if named is None or scores[peak] == score:
            return scores[peak], named
        first = {self.settings.measures[0].name: scores[peak]}
        return scores[peak], named | ((reported[peak] if reported else None) or first)

    def _warm_start(self) -> Proposal | None:
        if not self.history.n_outside:
            return None
        codes = warm_start(self.settings, self.history, self._earlier_leaders)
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
        configs = []
        if earlier.has_score:
            with single_threaded():
                belief = earlier.belief()
                configs = belief.scores.configs[Ranking(belief).leaders()[:LEADERS]].tolist()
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
            _curves_of(record),
        )


def _curves_of(record: Record) -> dict[str, tuple[tuple[float, ...], ...]]:
    curves: dict[str, list[tuple[float, float]]] = {}
    for step, report in zip(record.steps, record.reported, strict=False):
        for name, value in report.items() if report and len(report) > 1 else ():
            curves.setdefault(name, []).extend([] if value is None else [(step, value)])
    return {name: tuple(pairs) for name, pairs in curves.items()}


def _has_result(record: Record) -> bool:
    """It was told a score, or its failure."""
    ending = record.ending
    return isinstance(ending, Told) or (isinstance(ending, Added) and not ending.stopped)

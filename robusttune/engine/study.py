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
from robusttune.common.randomness import generator, trial_seed
from robusttune.engine.baseline import Baseline
from robusttune.engine.belief import Belief
from robusttune.engine.budget import Budget
from robusttune.engine.curves.curves import Curves
from robusttune.engine.curves.groups import trails_its_group
from robusttune.engine.curves.imputation import Imputation
from robusttune.engine.curves.runs import Runs
from robusttune.engine.diagnostics import Diagnosis
from robusttune.engine.failures import Failures
from robusttune.engine.imports import Imports
from robusttune.engine.knowledge import Knowledge
from robusttune.engine.observations import logs_for
from robusttune.engine.opening import Proposal
from robusttune.engine.policy import Policy
from robusttune.engine.stopping import FEWEST_COMPLETE, Passage, Verdict
from robusttune.engine.summaries import summarised
from robusttune.engine.surfaces import Surfaces
from robusttune.engine.surrogate.fits import Fits
from robusttune.engine.unguided import UnguidedSearch
from robusttune.measures import Values
from robusttune.results import Results, Trial
from robusttune.rule import NOT_GIVEN, Rule, Test
from robusttune.settings import Settings
from robusttune.space import INACTIVE, Codes
from robusttune.storage.definitions import decode_options
from robusttune.storage.events import (
    Adapted,
    Ending,
    Event,
    Imported,
    Noted,
    Reconfigured,
    Retracted,
)
from robusttune.storage.history import AS_GIVEN, OUTSIDE, History, Record

OWN_TRIALS = "this study's earlier trials"


class Study:
    """`valid` is the rule, if that is a function. The settings can hold only a text."""

    def __init__(
        self, settings: Settings, events: Iterable[Event] = (), valid: Test | None = None
    ) -> None:
        self.first_settings, self.history, self.valid = settings, History(settings.space), valid
        self._imports: Imports | None = None
        self._is_checked = True  # whether the imports have been judged by all of today's scores
        self._earlier: Study | None = None
        self.budget = Budget(settings, self.history)
        self._configure(settings)
        for event in events:
            self.apply(event)

    def _configure(self, settings: Settings) -> None:
        self.settings, history = settings, self.history
        self._told = self._new_surfaces(stepwise=settings.is_guided)
        self._failures = Failures(settings.space, history.points)
        self._runs = Runs(settings, history) if settings.steps else None
        self._finals: tuple[Array, Surfaces[Fits]] | None = None
        self._beliefs: dict[bool, Belief] = {}
        self._diagnoses: list[Diagnosis] | None = None
        self._imputation = Imputation(settings.space)
        self._imputed: Belief | None = None
        self._knowledge: Knowledge | None = None
        self.budget.configure(settings)
        history.baseline = settings.baseline
        self.rule = Rule(
            settings.space, settings.valid if isinstance(settings.valid, str) else self.valid
        )
        self._validity: list[bool] = []  # by configuration
        self.baseline = Baseline(settings, history)
        self._policy = Policy(
            settings,
            history,
            budget=self.budget,
            rule=self.rule,
            baseline=self.baseline,
            belief=partial(self.belief, revised=False),
            imputed=self.imputed,
            knowledge=self.knowledge,
        )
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
            self._earlier = self._imports = None
            self._configure(replace(self.settings, space=history.space))
        elif isinstance(event, Ending):
            if event.trial < history.adapted_at:
                self._earlier = self._knowledge = None
            if history.n_imported is None or event.trial < history.n_imported:
                self._imports = self._knowledge = None
            if len(history.endings) > known:
                self._beliefs, self._imputed, self._diagnoses = {}, None, None
                self._log(event)
        elif isinstance(event, Noted) and event.stderr is not None:
            record = history.records[event.trial]
            if record.config != OUTSIDE and record.state == "complete":
                self._told.fits[0].note_error(event.trial, event.stderr)
                self._beliefs, self._imputed, self._diagnoses = {}, None, None
        self._is_checked &= not isinstance(event, Adapted | Ending | Imported)

    def check_imports(self) -> None:
        """Set the imported trials aside if they are stale, or take them back if they are not."""
        history = self.history
        if self._is_checked or not (history.n_imported and self.settings.is_guided):
            return
        stale = history.n_imported * self._judged_imports().are_stale
        if stale != history.n_stale:
            history.set_aside(stale)
            self._configure(self.settings)
        self._is_checked = True

    def _judged_imports(self) -> Imports:
        self._imports = self._imports or Imports(self.settings, self.history)
        return self._imports

    def knowledge(self) -> Knowledge:
        """The trials that are no scores of today's configurations are one more earlier study."""
        if not self._knowledge:
            settings, history = self.settings, self.history
            trials = [
                replace(
                    self.trial(n),
                    params=history.editions.all[r.edition].fixed | history.params_of(r),
                )
                for n, r in enumerate(history.records if history.n_outside else ())
                if r.config == OUTSIDE and not r.given
            ]
            own = summarised(Results(OWN_TRIALS, settings.direction, settings.limits, trials))
            with single_threaded():
                sources = [*settings.learn_from, *own]
                self._knowledge = Knowledge(
                    settings.space, settings.measures, sources, settings.prior
                )
        return self._knowledge

    def _invalid(self) -> list[int]:
        if self.rule:
            self._validity += map(self.rule.allows, self.history.codes[len(self._validity) :])
        return [config for config, is_valid in enumerate(self._validity) if not is_valid]

    def _withdraw(self, record: Record) -> None:
        """Forget a trial's result, which is retracted or was not its last."""
        if record.config == OUTSIDE or not (ending := record.ending):
            return
        if is_blamed := bool(record.worker and record.state == "retracted"):
            self._finals = None
        self._failures.retract(ending.trial)
        for fits in self._told.fits if ending.trial in self._told.fits[0].log.trials else ():
            fits.retract(ending.trial, is_blamed)
        self._beliefs, self._imputed, self._diagnoses = {}, None, None
        if self._runs and self._runs.has_followed(ending):
            self._runs = Runs(self.settings, self.history)
        if self._unguided:
            self._unguided.forget()

    def _log(self, event: Ending) -> None:
        record, measures = self.history.records[event.trial], self.settings.measures
        if isinstance(event, Retracted):
            self._withdraw(record)
        elif record.state in ("complete", "failed", "stopped"):
            run = event.trial, record.config, record.worker
            self._failures.append(*run, has_failed=record.state == "failed")
            for place, fits in enumerate(self._told.fits if record.state == "complete" else ()):
                signed = measures[place].sign * (record.final(measures, place) or 0)
                fits.log.append(*run, signed, None if place else record.stderr)

    def belief(self, revised: bool = True) -> Belief:
        """It needs a score. The answer's belief is `revised` for changes since the last fit."""
        if revised not in self._beliefs:
            with single_threaded():
                curves = Curves(self._runs, revised) if self._runs and self._has_curve() else None
                surfaces = self._surfaces_of(curves.finals()) if curves else self._told
                fits = surfaces.current(revised)
                self._beliefs[revised] = Belief(
                    surfaces.measures, fits, self._failures, curves, self._invalid()
                )
        return self._beliefs[revised]

    def imputed(self) -> Belief:
        """Return the search's belief, in which a stopped run stands in at its forecast."""
        belief = self.belief(revised=False)
        if belief.curves and not self._imputed:
            with single_threaded():
                fits = self._imputation.surfaces(belief.curves)
                self._imputed = Belief(
                    belief.measures, fits, self._failures, invalid=belief.invalid
                )
        return self._imputed or belief

    def diagnoses(self) -> list[Diagnosis]:
        """Return one for each measure, and none before the first score."""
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
        records = self.history.records
        errors = [records[int(trial)].stderr for trial in finals[:, 0]]
        finals = np.column_stack([np.array(errors, dtype=float), finals])
        known, surfaces = self._finals or (finals[:0], None)
        if not surfaces or not np.array_equal(finals[: len(known)], known, equal_nan=True):
            known, surfaces = finals[:0], self._new_surfaces(stepwise=False)
        self._finals = None  # If this is interrupted, the logs are half filled.
        for error, trial, config, *values in finals[len(known) :].tolist():
            worker = records[int(trial)].worker
            for place, (fits, value) in enumerate(zip(surfaces.fits, values, strict=True)):
                fits.log.append(int(trial), int(config), worker, value, None if place else error)
        self._finals = finals, surfaces
        return surfaces

    def _new_surfaces(self, stepwise: bool) -> Surfaces[Fits]:
        settings, logs = (
            self.settings,
            logs_for(self.settings, self.history.points, self.history.blamed),
        )
        return Surfaces(settings.measures, [Fits(settings.space, log, stepwise) for log in logs])

    def propose(self, worker: str | None, fixed: dict[int, float] | None) -> Proposal:
        space, number = self.settings.space, len(self.history.records)
        if fixed and (codes := space.codes_if_complete(fixed)):
            return Proposal(codes)
        if self.settings.valid is True and not self.valid:
            raise ValueError(NOT_GIVEN)
        if not fixed and self.baseline.codes is not None and not self.baseline.runs:
            return Proposal(self.baseline.codes)
        if self._unguided:
            proposal = self._unguided.propose(number)
        elif not fixed and (codes := self._import_to_check()):
            proposal = Proposal(codes)
        else:
            scores, failures = len(self._told.fits[0].log), int(self._failures.is_failed.sum())
            proposal = self._policy.propose(number, worker, scores=scores, failures=failures)
        return self._with_fixed(proposal.codes, fixed) if fixed else proposal

    def _import_to_check(self) -> Codes | None:
        history = self.history
        if history.n_imported == 0 or not (history.records and self.settings.retests):
            return None
        return next(filter(self.rule.allows, self._judged_imports().to_check()), None)

    def _with_fixed(self, proposed: Codes, fixed: dict[int, float]) -> Proposal:
        space = self.settings.space
        proposed = proposed or (None,) * space.dimension  # A baseline outside has no codes.
        # A parameter that was inactive, and that the fixed values activate, starts midway.
        point = [0.5 if x == INACTIVE else x for x in space.point_of(proposed)]
        chosen = {axis: code for axis, code in enumerate(proposed) if code is not None}
        if self.rule.allows(codes := space.codes_at(point, chosen | fixed)):
            return Proposal(codes)
        rng = generator(self.settings.seed, len(self.history.records), b"fixed")
        if other := next(self.rule.draws(rng, fixed), None):
            return Proposal(other)
        raise ValueError("valid seems to hold for no configuration with these params")

    def is_outside_baseline(self, params: Any) -> bool:
        return self.baseline.codes == AS_GIVEN and params == self.settings.baseline

    def propose_retest(self, left: int) -> Proposal:
        """Choose the first of `left` trials that are to confirm the answer. It needs a score."""
        with single_threaded():
            return self._policy.confirming(self.belief(), len(self.history.records), left)

    def verdict(
        self, number: int, step: float, score: float, named: Values | None, worker: str | None
    ) -> Verdict:
        """Judge a report that is not in the history yet."""
        record, runs = self.history.records[number], self._runs
        assert runs
        if not record.steps or record.config in (OUTSIDE, self.baseline.config):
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
        """Return a run's result. A score that is none of its reports is the user's own."""
        if not (self._runs and self._runs.keeps_best and score in scores):
            return score, named
        self._runs.catch_up()
        peak = self._runs.peak(steps, np.multiply(self.settings.sign, scores))
        if named is None or scores[peak] == score:
            return scores[peak], named
        first = {self.settings.measures[0].name: scores[peak]}
        return scores[peak], named | ((reported[peak] if reported else None) or first)

    def earlier(self) -> Study | None:
        """Return the study as it stood in its former space, if today's lacks some trials."""
        history = self.history
        if history.n_outside and history.edition and not self._earlier:
            end = max(n for n, event in enumerate(history.events) if isinstance(event, Adapted))
            late = [
                event
                for event in history.events[end:]
                if getattr(event, "trial", math.inf) < history.adapted_at
            ]
            self._earlier = Study(self.first_settings, history.events[:end] + late)
        return self._earlier

    @property
    def has_score(self) -> bool:
        """Return whether a trial in today's space has a score."""
        return any(r.state == "complete" and r.config != OUTSIDE for r in self.history.records)

    def trial(self, number: int) -> Trial:
        record, settings = self.history.records[number], self.settings
        scores = dict(record.measures or {})
        if settings.has_names and not scores and record.score is not None:
            scores[settings.measures[0].name] = record.score
        return Trial(
            id=number,
            params=self.history.params_of(record),
            seed=trial_seed(settings.seed, number),
            is_retest=record.is_retest,
            state=record.state,
            score=record.score,
            worker=record.worker,
            error=record.error,
            key=record.key,
            reports=tuple(zip(record.steps, record.scores, strict=True)) if record.steps else (),
            started=record.started,
            ended=record.ending.time if record.ending else None,
            scores=scores,
            curves=_curves_of(record),
            cost=record.cost,
            stderr=record.stderr,
        )


def _curves_of(record: Record) -> dict[str, tuple[tuple[float, ...], ...]]:
    curves: dict[str, list[tuple[float, float]]] = {}
    for step, report in zip(record.steps, record.reported, strict=False):
        for name, value in report.items() if report and len(report) > 1 else ():
            curves.setdefault(name, []).extend([] if value is None else [(step, value)])
    return {name: tuple(pairs) for name, pairs in curves.items()}

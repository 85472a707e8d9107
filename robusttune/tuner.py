"""The tuner: checks each call, and turns it into an event of the study's history."""

from __future__ import annotations

import time
from collections.abc import Iterable, Mapping
from contextlib import AbstractContextManager, nullcontext
from typing import Any

from robusttune.checks import as_positive, as_reports, as_retests_left, as_step, as_text
from robusttune.continuation import continuation
from robusttune.findings import nothing_to
from robusttune.measures import Result, as_result, split
from robusttune.parameters import Parameter
from robusttune.results import Trial
from robusttune.search.replay import Proposal
from robusttune.settings import Settings
from robusttune.space import Space
from robusttune.stopping.reports import check_curve, counted_score, event_for, is_repeat
from robusttune.storage.database import Database, StrPath
from robusttune.storage.events import (
    Added,
    Asked,
    Event,
    Expired,
    Renewed,
    Retracted,
    Told,
)
from robusttune.storage.history import Record
from robusttune.storage.journal import DEFAULT_NAME, Journal, study_names
from robusttune.study import Study
from robusttune.tuner_view import TunerView

DEFAULT_LEASE = 3600.0
IN_MEMORY = nullcontext()


class Tuner(TunerView):
    """Searches `space`, treating every score as a claim. Thread-safe.

    Args:
        space: Parameters by name.
        direction: "maximize" or "minimize"; or a dict of those by name, for up to four objectives.
        n_trials: The planned budget, whose end is spent on confirmation. It may be exceeded.
        seed: The same seed and the same scores give the same trials.
        algorithm: "auto", "rmel", "bob", "zooming", "exp3p" or "corral".
        guided: Whether a model pools the scores. None chooses from the budget and the space.
        corruption_budget: For "zooming": how many scores may be false.
        retests: If False, a configuration is repeated only when no untried one is left.
        storage: A SQLite file for the study. If the study is there already, it is continued.
        name: The study's name in that file.
        lease: Seconds after which an open trial stops counting as running.
        steps: The length of a full run, in epochs, trees, samples or the like. With it, report
            by `tell_step`, and poor runs are stopped early.
        total_steps: The planned budget in steps, instead of `n_trials` or beside it.
        limits: By the name of a measure, `(low, high)` for its mean, with None for an open end.
            Results are then dicts. An objective without a name is called "score".
        adapt: Whether a stored study may go on in this space, if it has another. A dict also
            gives the `fixed` values of the method `adapt`.

    Example:
        >>> tuner = Tuner({"x": Float(0, 1)}, "minimize", n_trials=30, seed=0)
        >>> for _ in range(30):
        ...     trial = tuner.ask()
        ...     tuner.tell(trial, (trial.params["x"] - 0.3) ** 2)
        >>> round(tuner.recommend().params["x"], 1)
        0.3
    """

    def __init__(
        self,
        space: Mapping[str, Parameter],
        direction: str | Mapping[str, str],
        *,
        n_trials: int | None = None,
        seed: int | None = None,
        algorithm: str = "auto",
        guided: bool | None = None,
        corruption_budget: float | None = None,
        retests: bool = True,
        storage: StrPath | None = None,
        name: str = DEFAULT_NAME,
        lease: float = DEFAULT_LEASE,
        steps: int | None = None,
        total_steps: int | None = None,
        limits: Mapping[str, tuple[float | None, float | None]] | None = None,
        adapt: bool | Mapping[str, Any] = False,
    ) -> None:
        settings = Settings.checked(
            space,
            direction,
            n_trials,
            seed,
            algorithm,
            guided,
            corruption_budget,
            retests,
            steps,
            total_steps,
            limits,
        )
        if not isinstance(adapt, bool | Mapping):
            raise TypeError(f"adapt must be True, False or a dict of values, not {adapt!r:.60}")
        lease = as_positive(lease, "lease")
        if not isinstance(name, str) or not name:
            raise ValueError(f"name must be some text, not {name!r:.60}")
        if storage is None:
            self._begin(name, lease, Study(settings), None)
            return
        definition = settings.definition()
        self._reopen(Journal(Database(storage, create=True), name, definition), lease)
        with self._exclusive():
            events = continuation(self._current(), settings, adapt, name)
            self._record(*events)
            self._edition = self._study.history.edition

    def adapt(self, space: Mapping[str, Parameter], fixed: Mapping[str, Any] | None = None) -> None:
        """Go on in another space. No trial is lost or rewritten, and the pick lies in the new one.

        Args:
            fixed: The value that an added parameter had so far, or that a dropped one has from
                now on. Without it, earlier trials only suggest where to look.
        """
        checked = Space(space)
        with self._lock, self._exclusive():
            if event := self._current().history.editions.event_for(checked, fixed or {}):
                self._record(event)
            self._edition = self._study.history.edition

    def ask(
        self,
        worker: str | None = None,
        *,
        params: Mapping[str, Any] | None = None,
        key: str | None = None,
        retests_left: int | None = None,
    ) -> Trial:
        """Open a trial: run its `params` with its `seed`, then `tell` the score.

        Any number may be open at once.

        Args:
            worker: Who will run it. Named workers are trusted separately and check each other.
            params: Values to use instead of the tuner's own, for some or all parameters.
            key: Makes the call safe to repeat: the same key gives the same trial.
            retests_left: Makes it a retest, as in `confirm`: the first of so many.
        """
        left = as_retests_left(retests_left, params)
        trial = self._ask(as_text(worker, "worker"), params, as_text(key, "key"), False, left)
        assert trial is not None
        return trial

    def _ask_within_budget(self, worker: str | None) -> Trial | None:
        return self._ask(as_text(worker, "worker"), None, None, claim=True)

    def _leave_budget(self) -> None:
        with self._lock:
            self._claims.release()

    def _ask(
        self,
        worker: str | None,
        params: Mapping[str, Any] | None,
        key: str | None,
        claim: bool,
        retests_left: int | None = None,
    ) -> Trial | None:
        """With `claim`, the trial takes a place in the budget; None if no place is left."""
        with self._lock:
            study, history = self._in_known_space(), self._study.history
            edition = history.edition
            fixed = None if params is None else study.settings.space.some_codes_of(params)
            if key in history.keys:
                return study.trial(history.keys[key])
            self._expire_overdue()
            if claim and self._budget_is_claimed():
                return None
            if retests_left and not study.has_score:
                raise ValueError(nothing_to("confirm", study))

            def propose() -> Proposal:
                if retests_left:
                    return study.propose_retest(retests_left)
                return study.propose(worker, fixed)

            # The slow part comes before the file is locked, so that other writers go on.
            drafted_at, proposal = len(history.records), propose()
            with self._exclusive():
                if key in self._in_known_space(edition).history.keys:
                    return study.trial(history.keys[key])
                if claim and self._budget_is_claimed():
                    return None
                number = len(history.records)
                if number > drafted_at and history.has_begun(proposal.codes, since=drafted_at):
                    proposal = propose()
                if claim:
                    self._claims.add(number)
                (codes, pull, role), now = proposal, time.time()
                self._record(Asked(number, codes, worker, now + self.lease, pull, key, now, role))
            return study.trial(number)

    def _in_known_space(self, edition: int | None = None) -> Study:
        """An objective that was written for another space would ignore or miss parameters."""
        study = self._current()
        if {edition, self._edition} - {None, study.history.edition}:
            raise ValueError(
                f"the space of study {self.name!r} was changed elsewhere; open the study anew. "
                "Open trials can still be told"
            )
        return study

    def _budget_is_claimed(self) -> bool:
        """An open trial that nobody claims was left by a crash, or asked for by hand."""
        history, spent = self._study.history, self._spending()
        running = {number: history.records[number].last_step for number in history.deadlines}
        return spent.is_all(running.values()) and spent.is_all(
            [steps for number, steps in running.items() if number in self._claims]
        )

    def tell(
        self,
        trial: Trial | int,
        score: Result,
        *,
        worker: str | None = None,
        error: str | None = None,
    ) -> None:
        """Report a trial's score. NaN, ±inf and None mean that it failed, `error` says why.

        Telling the same score again changes nothing, so a call may be retried.

        Args:
            trial: What `ask` returned, or its id.
            score: A number, or a dict with every objective and limited measure by name. Further
                measures in it are kept.
            worker: Who really ran it, where that was not known at `ask`.

        Raises:
            ValueError: The trial is unknown or retracted, or has another score; or a measure is
                missing. Nothing changes then.
        """
        result, worker, error = as_result(score), as_text(worker, "worker"), as_text(error, "error")
        with self._lock, self._exclusive():
            number, record = self._find(trial)
            score, measures = split(result, self._study.settings.measures)
            if not record.ending and record.state != "retracted":
                worker = record.worker if worker is None else worker
                counted = counted_score(self._study.history, record.steps, record.scores, score)
                report = None if counted == score else score
                self._record(
                    Told(number, counted, worker, error, time.time(), None, report, measures)
                )
                return
            is_same = record.score == score or _was_ended_by_report(record, score)
            if record.ending and is_same and measures in (None, record.measures):
                return
            if record.state == "retracted":
                raise ValueError(f"trial {number} was retracted; use add() for a new result")
            if record.state == "stopped":
                raise ValueError(
                    f"trial {number} was stopped at step {record.last_step}, so it has no score; "
                    "to record a run that went on, add() its result"
                )
            earlier = "a failure" if record.score is None else f"the score {record.score}"
            earlier = f"the result {record.measures}" if record.measures else earlier
            raise ValueError(
                f"trial {number} already has {earlier}, so it cannot get {result}; "
                "to correct it, retract() the trial and add() the result"
            )

    def tell_step(
        self, trial: Trial | int, step: float, score: Result, *, worker: str | None = None
    ) -> bool:
        """Report a trial's score after `step` steps, and learn whether to go on.

        False means that the trial is over: it was stopped, or it is complete since `step` is the
        last, or it failed since the score is NaN, ±inf or None. Close a run that ends by itself
        with `tell`. Steps may be skipped. A report that is repeated counts once, and gets the
        same answer.

        Args:
            trial: What `ask` returned, or its id.
            step: From 0 to the study's `steps`, and above the trial's earlier ones.
            worker: Who really runs it, where that was not known at `ask`.

        Raises:
            ValueError: The study has no `steps`; the trial is unknown or over; or the step goes
                back, is past the end, or has another score. Nothing changes then.
        """
        step, result, worker = as_step(step), as_result(score), as_text(worker, "worker")
        with self._lock, self._exclusive():
            (number, record), study = self._find(trial), self._study
            if not study.stopper:
                raise ValueError("tell_step needs a study with steps=, the length of a full run")
            score, measures = split(result, study.settings.measures)
            if not is_repeat(number, record, step, score, study.stopper.steps):
                worker = record.worker if worker is None else worker
                event = event_for(
                    study.history, study.stopper, number, step, score, worker, self.lease
                )
                if isinstance(event, Told):
                    event.measures = measures
                self._record(event)
            return not record.ending or step < record.last_step

    def add(
        self,
        params: Mapping[str, Any],
        score: Result,
        worker: str | None = None,
        *,
        key: str | None = None,
        reports: Iterable[tuple[float, float]] = (),
        stopped: bool = False,
    ) -> Trial:
        """Record a result that was obtained elsewhere, and return its trial.

        Args:
            params: A value within the space for every active parameter.
            score: As for `tell`.
            worker: Who ran it.
            key: Makes the call safe to repeat: the same key adds nothing more.
            reports: Its (step, score) pairs, in a study with `steps`.
            stopped: It was stopped after those, and its `score` is None.
        """
        result, worker, key = as_result(score), as_text(worker, "worker"), as_text(key, "key")
        pairs = as_reports(reports)
        steps, scores = zip(*pairs, strict=True) if pairs else ((), ())
        with self._lock, self._exclusive():
            study, history = self._in_known_space(), self._study.history
            score, measures = split(result, study.settings.measures)
            codes = study.settings.space.codes_of(params)
            check_curve(steps, stopped, score, study.settings.steps)
            if key in history.keys:
                return study.trial(history.keys[key])
            number, counted = len(history.records), counted_score(history, steps, scores, score)
            curve = steps, scores, bool(stopped), None if counted == score else score
            self._record(Added(number, codes, worker, counted, key, time.time(), *curve, measures))
            return study.trial(number)

    def retract(self, trial: Trial | int) -> None:
        """Withdraw a score that is now known to be wrong, or an open trial that will not be run.

        The trial stays in `trials` as "retracted", and no longer counts towards the budget.
        """
        with self._lock, self._exclusive():
            number, record = self._find(trial)
            if record.state != "retracted":
                self._record(Retracted(number))

    def renew(self, trial: Trial | int) -> None:
        """Start an open trial's lease anew. A finished trial is left as it is."""
        with self._lock, self._exclusive():
            number, record = self._find(trial)
            if record.state in ("running", "expired"):
                self._record(Renewed(number, time.time() + self.lease))

    def _exclusive(self) -> AbstractContextManager[None]:
        """Holds other processes off while one event is decided on and recorded."""
        return self._journal.database.exclusive() if self._journal else IN_MEMORY

    def _record(self, *events: Event) -> None:
        """On disk first, so that a failed write changes nothing."""
        if self._journal and events:
            self._journal.append(self._study.history.events, *events)
        for event in events:
            self._study.apply(event)

    def _expire_overdue(self) -> None:
        now, deadlines = time.time(), self._study.history.deadlines
        for number in [number for number, end in deadlines.items() if end < now]:
            with self._exclusive():
                if self._current().history.deadlines.get(number, now) < now:
                    self._record(Expired(number))


def _was_ended_by_report(record: Record, score: float | None) -> bool:
    """A loop may well `tell` the last score after `tell_step` has ended the trial with it."""
    return getattr(record.ending, "report", None) == score and score is not None


def load(storage: StrPath, name: str | None = None, *, lease: float = DEFAULT_LEASE) -> Tuner:
    """Reopen a stored study. The name may be left out if it is "study" or the file's only one."""
    tuner = Tuner.__new__(Tuner)
    tuner._reopen(Journal(Database(storage, create=False), name), as_positive(lease, "lease"))
    return tuner


def studies(storage: StrPath) -> list[str]:
    """The names of the studies in a file."""
    return study_names(Database(storage, create=False))

"""The tuner: checks each call, and turns it into an event of the study's history."""

from __future__ import annotations

import threading
import time
from collections.abc import Iterable, Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from copy import copy
from typing import TYPE_CHECKING, Any

from robusttune.common.checks import as_positive, as_retests_left, as_step, as_text
from robusttune.common.randomness import trial_seed
from robusttune.engine import findings
from robusttune.engine.caveats import AGAINST_DIRECTION
from robusttune.engine.findings import nothing_to
from robusttune.engine.opening import Proposal
from robusttune.engine.stopping import Verdict
from robusttune.engine.study import Study
from robusttune.measures import Limits, Result, Values, as_reports, as_result, split, split_reports
from robusttune.optimize.ask_tell import Spending, Ticket
from robusttune.optimize.tuner_base import BaseTuner, warned
from robusttune.parameters import Parameter
from robusttune.results import Recommendation, Shift, State, Suspect, Trial, Worker, as_trial_id
from robusttune.settings import Settings
from robusttune.space import Space
from robusttune.storage.claims import Claims
from robusttune.storage.continuation import continuation
from robusttune.storage.database import Database, StrPath
from robusttune.storage.definitions import decode_settings, encode_settings
from robusttune.storage.events import (
    Added,
    Asked,
    Event,
    Expired,
    Renewed,
    Reported,
    Retracted,
    Stopped,
    Told,
)
from robusttune.storage.history import Record
from robusttune.storage.journal import DEFAULT_NAME, Journal, study_names
from robusttune.storage.reports import (
    check_curve,
    ends_from_0,
    is_repeat,
    is_told_again,
    may_go_on,
)

if TYPE_CHECKING:
    from robusttune.report.overview import Replay

DEFAULT_LEASE = 3600.0
IN_MEMORY = nullcontext()


class Tuner(BaseTuner):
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
        steps: The length of a full run, or a cap on it, in epochs, trees, samples or the like.
            With it, report by `tell_step`, and poor runs are stopped early.
        total_steps: The planned budget in steps, instead of `n_trials` or beside it. A stopped run
            then pays for others, so far more are stopped.
        warmup: Up to this step no run is stopped, and NaN is no failure.
        run_score: "last", or "best" if you keep each run's best checkpoint.
        limits: By the name of a measure, `(low, high)` for its mean, with None for an open end.
            Results are then dicts. An objective without a name is called "score".
        adapt: Whether a stored study may go on in this space, if it has another. A dict also
            gives the `fixed` values of the method `adapt`.
        baseline: Your current settings, with a value in the space for every active parameter.
            They are run first and retested, and the answer gives its `gain` over them.
        deterministic: Whether a score is the truth itself, as for the timing of a kernel. The
            best one then wins. Otherwise one that repeats may be the luck of a fixed seed.

    Raises:
        ValueError: An option is out of range, or the stored study of that name has another
            direction or space.
        TypeError: An argument is of the wrong type.
        StorageError: The file cannot be used.

    Examples:
        >>> tuner = rt.Tuner({"x": rt.Float(0, 1)}, "minimize", n_trials=30, seed=0)
        >>> for _ in range(30):
        ...     trial = tuner.ask()
        ...     tuner.tell(trial, (trial.params["x"] - 0.3) ** 2)
        >>> round(tuner.recommend().params["x"], 1)
        0.3
    """

    _edition: int | None  # of the space that the caller knows; None follows any
    _replay: Replay | None  # kept, so that the next report fits only what is new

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
        baseline: Mapping[str, Any] | None = None,
        deterministic: bool = False,
        warmup: int = 0,
        run_score: str = "last",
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
            baseline,
            deterministic,
            warmup,
            run_score,
        )
        if not isinstance(adapt, bool | Mapping):
            raise TypeError(f"adapt must be True, False or a dict of values, not {adapt!r:.60}")
        lease = as_positive(lease, "lease")
        if not isinstance(name, str) or not name:
            raise ValueError(f"name must be some text, not {name!r:.60}")
        if storage is None:
            self._begin(name, lease, Study(settings), None)
            return
        definition = encode_settings(settings)
        self._reopen(Journal(Database(storage, create=True), name, definition), lease)
        with self._exclusive():
            study = self._current()
            events = continuation(study.settings, study.history, settings, adapt, name)
            self._record(*events)
            self._edition = self._study.history.edition

    def adapt(self, space: Mapping[str, Parameter], fixed: Mapping[str, Any] | None = None) -> None:
        """Go on in another space. No trial is lost or rewritten, and the pick lies in the new one.

        Args:
            space: All parameters by name, as they are from now on.
            fixed: The value that an added parameter had so far, or that a dropped one has from
                now on. Without it, earlier trials only suggest where to look.

        Raises:
            ValueError: The space is not valid, or `fixed` does not suit the change.

        Examples:
            >>> tuner = rt.Tuner({"x": rt.Float(0, 1)}, "minimize", seed=0)
            >>> tuner.adapt({"x": rt.Float(0, 2), "depth": rt.Int(1, 8)}, fixed={"depth": 4})
            >>> sorted(tuner.ask().params)
            ['depth', 'x']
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

        Returns:
            The trial, in the state "running". One is given even if the budget is spent.

        Raises:
            ValueError: `params` are not in the space, there is no score to retest yet, or another
                process has changed the space.

        Examples:
            >>> tuner = rt.Tuner({"x": rt.Float(0, 1)}, "minimize", seed=0)
            >>> trial = tuner.ask("gpu-1", params={"x": 0.25})
            >>> trial.id, trial.params, trial.state
            (0, {'x': 0.25}, 'running')
        """
        left = as_retests_left(retests_left, params)
        trial = self._ask(as_text(worker, "worker"), params, as_text(key, "key"), False, left)
        assert trial is not None
        return trial

    def _ask_with(self, ticket: Ticket) -> Trial | None:
        worker = as_text(ticket.worker, "worker")
        return self._ask(worker, None, None, ticket.within_budget, ticket.retests_left, ticket)

    def _opened_by(self, ticket: Ticket) -> int | None:
        with self._lock:
            asked = ticket.asked
            return asked.trial if asked and asked in self._current().history.events else None

    def _budget_time(self, is_timed: bool) -> None:
        self._study.budget.is_timed = is_timed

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
        ticket: Ticket | None = None,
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
                asked = Asked(number, codes, worker, now + self.lease, pull, key, now, role)
                if ticket:
                    ticket.asked = asked
                self._record(asked)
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
            (number, record), study = self._find(trial), self._study
            score, measures = split(result, study.settings.measures)
            if is_told_again(record, score, measures, study.settings.run_score == "best"):
                return
            if may_go_on(record, study.settings.steps):
                curve = record.steps, record.scores, record.reported
                score, measures = study.run_result(*curve, score, measures)
                worker = record.worker if worker is None else worker
                self._record(Told(number, score, worker, error, time.time(), measures=measures))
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
        last, or it failed since the score is NaN, ±inf or None after the warm-up. Close a run that
        ends by itself with `tell`. Steps may be skipped. A report that is repeated counts once,
        and gets the same answer.

        A run that counts from 0 is complete at `steps - 1`. It may still report `steps`, so that
        report gets True.

        Args:
            trial: What `ask` returned, or its id.
            step: From 0 to the study's `steps`, and above the trial's earlier ones.
            score: A number, or a dict with every objective and limited measure by name.
            worker: Who really runs it, where that was not known at `ask`.

        Raises:
            ValueError: The study has no `steps`; the trial is unknown or over; the step
                goes back, is past the end, or has another score; or a measure is missing. Nothing
                changes then.
        """
        goes_on, warning = self._tell_step(trial, step, score, worker)
        self._warn_once(warning)
        return goes_on

    def _tell_step(
        self, trial: Trial | int, step: float, score: Result, worker: str | None
    ) -> tuple[bool, str | None]:
        """With the warning for the caller, who may be elsewhere."""
        step, result, worker = as_step(step), as_result(score), as_text(worker, "worker")
        with self._lock, self._exclusive():
            (number, record), study = self._find(trial), self._study
            if not (steps := study.settings.steps):
                raise ValueError("tell_step needs a study with steps=, the length of a full run")
            score, measures = split(result, study.settings.measures)
            if not is_repeat(number, record, step, score, measures, study.settings):
                worker = record.worker if worker is None else worker
                self._record(self._event_for_report(number, step, score, measures, worker))
            is_against = not record.ending and study.reports_run_against_direction
            goes_on = may_go_on(record, steps) or step < record.last_step
            return goes_on, AGAINST_DIRECTION.text if is_against else None

    def _event_for_report(
        self,
        number: int,
        step: float,
        score: float | None,
        named: Values | None,
        worker: str | None,
    ) -> Event:
        study, now = self._study, time.time()
        record, steps = study.history.records[number], study.settings.steps or 0
        if score is None and study.settings.is_warming_up(step):
            return Reported(number, step, None, now + self.lease)
        if score is None:
            error = f"the report at step {step} was not a finite number"
            error += "; if every run starts so, give a warmup" * (not record.steps)
            return Told(number, None, worker, error, now, step, None, named)
        may_end_early = not study.history.reports_both_ends(steps)
        if step == steps or (may_end_early and ends_from_0(record, step, steps)):
            curve = [*record.steps, step], [*record.scores, score], [*record.reported, named]
            final, measures = study.run_result(*curve, score, named)
            last = None if named == measures else named
            return Told(number, final, worker, None, now, step, score, measures, last)
        named = named if named and len(named) > 1 else None
        verdict = study.verdict(number, step, score, named, worker)
        if verdict is Verdict.GO_ON:
            return Reported(number, step, score, now + self.lease, named)
        return Stopped(number, step, score, worker, now, verdict is Verdict.CHECK, named)

    def add(
        self,
        params: Mapping[str, Any],
        score: Result,
        worker: str | None = None,
        *,
        key: str | None = None,
        reports: Iterable[tuple[float, Result]] = (),
        stopped: bool = False,
    ) -> Trial:
        """Record a result that was obtained elsewhere, and return its trial.

        Args:
            params: A value within the space for every active parameter.
            score: As for `tell`.
            worker: Who ran it.
            key: Makes the call safe to repeat: the same key adds nothing more.
            reports: Its (step, score) pairs, as for `tell_step`, in a study with `steps`.
            stopped: It was stopped after those, and its `score` is None.

        Raises:
            ValueError: `params` are not in the space, a measure is missing, or the reports do not
                suit the study.

        Examples:
            >>> tuner = rt.Tuner({"x": rt.Float(0, 1)}, "minimize", seed=0)
            >>> tuner.add({"x": 0.25}, 0.41).state
            'complete'
        """
        result, worker, key = as_result(score), as_text(worker, "worker"), as_text(key, "key")
        pairs = as_reports(reports)
        with self._lock, self._exclusive():
            study, history = self._in_known_space(), self._study.history
            score, measures = split(result, study.settings.measures)
            steps, scores, named = split_reports(
                pairs, study.settings.measures, study.settings.is_warming_up
            )
            codes = study.settings.space.codes_of(params)
            check_curve(steps, stopped, score, study.settings.steps)
            if key in history.keys:
                return study.trial(history.keys[key])
            score, measures = study.run_result(steps, scores, named or (), score, measures)
            number, curve = len(history.records), (steps, scores, bool(stopped), None)
            self._record(
                Added(number, codes, worker, score, key, time.time(), *curve, measures, named)
            )
            return study.trial(number)

    def retract(self, trial: Trial | int) -> None:
        """Withdraw a score that is now known to be wrong, or an open trial that will not be run.

        The trial stays in `trials` as "retracted", and no longer counts towards the budget.

        Args:
            trial: A trial or its id.

        Raises:
            ValueError: The trial is unknown.

        Examples:
            >>> tuner = rt.Tuner({"x": rt.Float(0, 1)}, "minimize", seed=0)
            >>> tuner.retract(tuner.add({"x": 0.25}, 0.0))
            >>> tuner.trial(0).state, tuner.n_finished
            ('retracted', 0)
        """
        with self._lock, self._exclusive():
            number, record = self._find(trial)
            if record.state != "retracted":
                self._record(Retracted(number))

    def renew(self, trial: Trial | int) -> None:
        """Start an open trial's lease anew. A finished trial is left as it is.

        Args:
            trial: A trial or its id.

        Raises:
            ValueError: The trial is unknown.
        """
        with self._lock, self._exclusive():
            number, record = self._find(trial)
            if record.state in ("running", "expired"):
                self._record(Renewed(number, time.time() + self.lease))

    def recommend(self) -> Recommendation:
        """The evaluated configuration with the best evidence, not merely the best score.

        It may be called at any time, and changes no later trial. Check `confirmed` before you
        rely on it. Each of its `warnings` is also issued as a `UserWarning`.

        Raises:
            ValueError: No trial has a score yet, or there are several objectives: use `front`.
            InfeasibleError: No configuration keeps the limits.

        Examples:
            >>> tuner = rt.Tuner({"x": rt.Float(0, 1)}, "minimize", seed=0)
            >>> for x, loss in (0.2, 0.31), (0.8, 0.9), (0.2, 0.30), (0.2, 0.32):
            ...     _ = tuner.add({"x": x}, loss)
            >>> best = tuner.recommend()
            >>> best.params, round(best.score, 1), best.confirmed
            ({'x': 0.2}, 0.3, True)
        """
        with self._lock:
            return warned(findings.recommendation(self._current()))

    def front(self) -> list[Recommendation]:
        """The configurations that keep the limits, and that no other beats in every objective.

        They are compared by their estimates, so one false score neither puts a configuration here
        nor pushes another off. The best in the first objective comes first. With one objective,
        there is only the pick; before any score, nothing.

        Raises:
            InfeasibleError: No configuration keeps the limits.

        Examples:
            >>> tuner = rt.Tuner({"x": rt.Int(1, 3)}, {"loss": "minimize", "ms": "minimize"})
            >>> for x, loss, ms in [(1, 0.5, 10), (2, 0.3, 20), (3, 0.6, 30)] * 2:
            ...     _ = tuner.add({"x": x}, {"loss": loss, "ms": ms})
            >>> [member.params for member in tuner.front()]
            [{'x': 2}, {'x': 1}]
        """
        with self._lock:
            return findings.front(self._current())

    def suspects(self) -> list[Suspect]:
        """The scores that are probably false, worst first.

        They already count for little, so nothing need be done. The list changes as evidence
        arrives: a doubted score that repeats is cleared.

        Examples:
            >>> tuner = rt.Tuner({"x": rt.Float(0, 1)}, "minimize", seed=0)
            >>> for x in [0.1, 0.3, 0.5, 0.7, 0.9] * 3:
            ...     _ = tuner.add({"x": x}, 1 + x)
            >>> crashed = tuner.add({"x": 0.9}, 0.0)
            >>> [(suspect.trial_id, suspect.kind) for suspect in tuner.suspects()]
            [(15, 'too_good')]
        """
        with self._lock:
            return findings.suspects(self._current())

    def workers(self) -> dict[str, Worker]:
        """By name: how far each worker is trusted, and how far it reads high or low."""
        with self._lock:
            return findings.workers(self._current())

    def shifts(self) -> list[Shift]:
        """Where the level of all scores changed for good, oldest first.

        A new validation set or library version does that. Earlier scores are corrected to the
        current level; if the optimum moved as well, they are set aside.
        """
        with self._lock:
            return findings.shifts(self._current())

    def _standing(self, trial: int) -> tuple[str | None, State]:
        """Its worker and state. Unlike `trial`, this does not copy its reports."""
        with self._lock:
            record = self._find(trial)[1]
            return record.worker, record.state

    def trial(self, trial: Trial | int) -> Trial:
        """One trial as it stands now.

        Args:
            trial: A trial or its id.

        Raises:
            ValueError: The trial is unknown.
        """
        with self._lock:
            return self._study.trial(self._find(trial)[0])

    @property
    def trials(self) -> list[Trial]:
        """Every trial, in any state, by id."""
        with self._lock:
            study = self._current()
            return [study.trial(number) for number in range(len(study.history.records))]

    @property
    def running(self) -> list[Trial]:
        """The open trials whose lease has not run out."""
        with self._lock:
            study, now = self._current(), time.time()
            return [study.trial(n) for n, end in study.history.deadlines.items() if end >= now]

    @property
    def steps(self) -> int | None:
        """The length of a full run, if runs may be stopped."""
        with self._lock:
            return self._current().settings.steps

    @property
    def warmup(self) -> int:
        """The step up to which no run is stopped."""
        with self._lock:
            return self._current().settings.warmup

    @property
    def run_score(self) -> str:
        """Which of a run's reports is its score: "last" or "best"."""
        with self._lock:
            return self._current().settings.run_score

    @property
    def direction(self) -> Any:
        """Either "maximize" or "minimize"; or a dict of those, if the objectives have names."""
        return copy(self._study.settings.direction)

    @property
    def limits(self) -> Limits:
        """`(low, high)` by the name of a measure."""
        with self._lock:
            return dict(self._current().settings.limits or {})

    @property
    def space(self) -> dict[str, Parameter]:
        """The parameters by name."""
        with self._lock:
            return dict(self._current().settings.space.parameters)

    def _page(self) -> str:
        from robusttune.report.doubts import place_of_file  # a front end, which few studies need
        from robusttune.report.overview import Replay
        from robusttune.report.page import study_page

        with self._lock:
            replay = self._replay or Replay(self.name, self._study.first_settings)
            self._replay = None  # no other thread may use it meanwhile
            news = self._current().history.events[len(replay.events) :]
        overview, self._replay = replay.follow(news).overview(), replay
        place = place_of_file(self._journal.database.path) if self._journal else None
        return study_page(overview, place).whole()

    def __getstate__(self) -> tuple[Any, ...]:
        with self._lock:
            return (
                self.name,
                self.lease,
                self._study.first_settings,
                list(self._study.history.events),
                self._journal,
            )

    def __setstate__(self, state: tuple[Any, ...]) -> None:
        name, lease, settings, events, journal = state
        self._begin(name, lease, Study(settings, events), journal)

    def _current(self) -> Study:
        """The study, with what other processes have written."""
        if self._journal:
            self._apply(self._journal.read(self._study.history.events))
        return self._study

    def _spending(self) -> Spending:
        with self._lock:
            settings, history = self._current().settings, self._study.history
            steps = history.steps_spent(settings.steps or 0)
            return Spending(history.n_finished, settings.n_trials, steps, settings.total_steps)

    def _find(self, trial: Trial | int) -> tuple[int, Record]:
        number, records = as_trial_id(trial), self._current().history.records
        count = len(records)
        if not 0 <= number < count:
            raise ValueError(f"unknown trial {number}: the study has {count} trials")
        if isinstance(trial, Trial) and trial.seed != trial_seed(self._study.settings.seed, number):
            raise ValueError(f"unknown trial {number}: it belongs to another study")
        return number, records[number]

    def _begin(self, name: str, lease: float, study: Study, journal: Journal | None) -> None:
        self.name, self.lease = name, lease
        self._lock, self._study, self._journal = threading.RLock(), study, journal
        self._edition = study.history.edition
        self._replay = None
        self._claims = journal.claims() if journal else Claims()

    def _reopen(self, journal: Journal, lease: float) -> None:
        study = Study(decode_settings(journal.definition), journal.read([]))
        self._begin(journal.name, lease, study, journal)

    def _exclusive(self) -> AbstractContextManager[object]:
        """Holds other processes off while one event is decided on and recorded."""
        return self._journal.database.exclusive() if self._journal else IN_MEMORY

    def _record(self, *events: Event) -> None:
        """On disk first, so that a failed write changes nothing."""
        if self._journal and events:
            self._journal.append(self._study.history.events, *events)
        self._apply(events)

    def _apply(self, events: Sequence[Event]) -> None:
        """Ctrl-C could leave an event half applied, so the study is then built anew."""
        study, known = self._study, len(self._study.history.events)
        try:
            for event in events:
                study.apply(event)
        except BaseException:
            self._study = Study(study.first_settings, [*study.history.events[:known], *events])
            raise

    def _expire_overdue(self) -> None:
        now, deadlines = time.time(), self._study.history.deadlines
        for number in [number for number, end in deadlines.items() if end < now]:
            with self._exclusive():
                if self._current().history.deadlines.get(number, now) < now:
                    self._record(Expired(number))


def load(storage: StrPath, name: str | None = None, *, lease: float = DEFAULT_LEASE) -> Tuner:
    """Reopen a stored study, with the space and the options that it was given.

    Args:
        storage: The study file.
        name: The study's. It may be left out if it is "study" or the file's only one.
        lease: As for `Tuner`.

    Raises:
        ValueError: The file has no study of that name, or several and no name is given.
        StorageError: There is no such file, or it is no study file, damaged, or of a later format.

    Examples:
        >>> tuner = rt.Tuner({"x": rt.Float(0, 1)}, "minimize", storage="kept.db", name="first")
        >>> _ = tuner.add({"x": 0.25}, 0.41)
        >>> rt.studies("kept.db"), rt.load("kept.db").n_finished
        (['first'], 1)
    """
    tuner = Tuner.__new__(Tuner)
    tuner._reopen(Journal(Database(storage, create=False), name), as_positive(lease, "lease"))
    return tuner


def studies(storage: StrPath) -> list[str]:
    """The names of the studies in a file.

    Args:
        storage: The study file.

    Raises:
        StorageError: As for `load`.
    """
    return study_names(Database(storage, create=False))

"""The tuner's public calls. Each checks its arguments, and leaves the work to `local/`."""

from __future__ import annotations

import time
from collections.abc import Iterable, Mapping
from copy import copy
from typing import Any

from robusttune.common.checks import as_positive, as_retests_left, as_step, as_text
from robusttune.engine import findings
from robusttune.engine.caveats import AGAINST_DIRECTION
from robusttune.engine.study import Study
from robusttune.local.asking import open_trial, spending
from robusttune.local.page import Page
from robusttune.local.recorder import Recorder
from robusttune.local.telling import event_for_report, event_for_result, event_for_run
from robusttune.measures import Limits, Result, as_reports, as_result
from robusttune.optimize.ask_tell import Spending, Ticket
from robusttune.optimize.tuner_base import BaseTuner, warned
from robusttune.parameters import Parameter
from robusttune.results import Recommendation, Shift, State, Suspect, Trial, Worker
from robusttune.settings import Settings
from robusttune.space import Space
from robusttune.storage.continuation import continuation
from robusttune.storage.database import Database, StrPath
from robusttune.storage.definitions import encode_settings
from robusttune.storage.events import Renewed, Retracted
from robusttune.storage.journal import DEFAULT_NAME, Journal, study_names
from robusttune.storage.reports import may_go_on

DEFAULT_LEASE = 3600.0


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
            n_trials=n_trials,
            seed=seed,
            algorithm=algorithm,
            guided=guided,
            corruption_budget=corruption_budget,
            retests=retests,
            steps=steps,
            total_steps=total_steps,
            limits=limits,
            baseline=baseline,
            deterministic=deterministic,
            warmup=warmup,
            run_score=run_score,
        )
        if not isinstance(adapt, bool | Mapping):
            raise TypeError(f"adapt must be True, False or a dict of values, not {adapt!r:.60}")
        lease = as_positive(lease, "lease")
        if not isinstance(name, str) or not name:
            raise ValueError(f"name must be some text, not {name!r:.60}")
        if storage is None:
            self._begin(Recorder(name, Study(settings)), lease)
            return
        definition = encode_settings(settings)
        recorder = Recorder.of_journal(Journal(Database(storage, create=True), name, definition))
        with recorder.exclusive():
            study = recorder.current()
            recorder.record(*continuation(study.settings, study.history, settings, adapt, name))
            recorder.edition = study.history.edition
        self._begin(recorder, lease)

    def _begin(self, recorder: Recorder, lease: float) -> None:
        self.name, self.lease = recorder.name, lease
        self._recorder, self._lock, self._own_page = recorder, recorder.lock, Page(recorder)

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
        with self._lock, self._recorder.exclusive():
            if event := self._current().history.editions.event_for(checked, fixed or {}):
                self._recorder.record(event)
            self._recorder.edition = self._study.history.edition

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
        worker, key = as_text(worker, "worker"), as_text(key, "key")
        with self._lock:
            trial = open_trial(
                self._recorder,
                lease=self.lease,
                worker=worker,
                retests_left=left,
                params=params,
                key=key,
            )
        assert trial is not None
        return trial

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
        with self._lock, self._recorder.exclusive():
            number, _ = self._recorder.find(trial)
            if event := event_for_result(self._study, number, result, worker=worker, error=error):
                self._recorder.record(event)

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
        """Also return the warning, since a server must pass it on to its caller."""
        step, result, worker = as_step(step), as_result(score), as_text(worker, "worker")
        with self._lock, self._recorder.exclusive():
            (number, record), study = self._recorder.find(trial), self._study
            event = event_for_report(study, number, step, result, worker=worker, lease=self.lease)
            if event:
                self._recorder.record(event)
            is_against = not record.ending and study.reports_run_against_direction
            goes_on = may_go_on(record, study.settings.steps) or step < record.last_step
            return goes_on, AGAINST_DIRECTION.text if is_against else None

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
        with self._lock, self._recorder.exclusive():
            study = self._recorder.in_known_space()
            event = event_for_run(
                study, params, result, worker=worker, key=key, reports=pairs, stopped=bool(stopped)
            )
            if key in study.history.keys:
                return study.trial(study.history.keys[key])
            self._recorder.record(event)
            return study.trial(event.trial)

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
        with self._lock, self._recorder.exclusive():
            number, record = self._recorder.find(trial)
            if record.state != "retracted":
                self._recorder.record(Retracted(trial=number))

    def renew(self, trial: Trial | int) -> None:
        """Start an open trial's lease anew. A finished trial is left as it is.

        Args:
            trial: A trial or its id.

        Raises:
            ValueError: The trial is unknown.
        """
        with self._lock, self._recorder.exclusive():
            number, record = self._recorder.find(trial)
            if record.state in ("running", "expired"):
                self._recorder.record(Renewed(trial=number, deadline=time.time() + self.lease))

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

    def trial(self, trial: Trial | int) -> Trial:
        """One trial as it stands now.

        Args:
            trial: A trial or its id.

        Raises:
            ValueError: The trial is unknown.
        """
        with self._lock:
            return self._study.trial(self._recorder.find(trial)[0])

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

    def __getstate__(self) -> tuple[Any, ...]:
        with self._lock:
            study, journal = self._study, self._recorder.journal
            return self.name, self.lease, study.first_settings, list(study.history.events), journal

    def __setstate__(self, state: tuple[Any, ...]) -> None:
        name, lease, settings, events, journal = state
        self._begin(Recorder(name, Study(settings, events), journal), lease)

    # The loop, the server and the readers use what follows.

    @property
    def _study(self) -> Study:
        return self._recorder.study

    def _current(self) -> Study:
        return self._recorder.current()

    def _page(self) -> str:
        return self._own_page.html()

    def _standing(self, trial: int) -> tuple[str | None, State]:
        """Return its worker and its state. Unlike `trial`, this does not copy its reports."""
        with self._lock:
            record = self._recorder.find(trial)[1]
            return record.worker, record.state

    def _ask_with(self, ticket: Ticket) -> Trial | None:
        with self._lock:
            return open_trial(
                self._recorder,
                lease=self.lease,
                worker=as_text(ticket.worker, "worker"),
                retests_left=ticket.retests_left,
                ticket=ticket,
            )

    def _opened_by(self, ticket: Ticket) -> int | None:
        with self._lock:
            asked = ticket.asked
            return asked.trial if asked and asked in self._current().history.events else None

    def _spending(self) -> Spending:
        with self._lock:
            return spending(self._current())

    def _budget_time(self, is_timed: bool) -> None:
        self._study.budget.is_timed = is_timed

    def _leave_budget(self) -> None:
        with self._lock:
            self._recorder.claims.release()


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
    tuner, journal = Tuner.__new__(Tuner), Journal(Database(storage, create=False), name)
    tuner._begin(Recorder.of_journal(journal), as_positive(lease, "lease"))
    return tuner


def studies(storage: StrPath) -> list[str]:
    """The names of the studies in a file.

    Args:
        storage: The study file.

    Raises:
        StorageError: As for `load`.
    """
    return study_names(Database(storage, create=False))

"""The tuner's public calls. Each checks its arguments, and leaves the work to `local/`."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterable, Mapping
from copy import copy
from typing import Any

from robusttune.common.checks import (
    as_amount,
    as_cost,
    as_positive,
    as_retests_left,
    as_step,
    as_text,
)
from robusttune.common.clock import Clock
from robusttune.engine import findings
from robusttune.engine.caveats import AGAINST_DIRECTION
from robusttune.engine.study import Study
from robusttune.learning import as_sources, check_sources
from robusttune.local.asking import open_trial, spending
from robusttune.local.page import Page
from robusttune.local.recorder import Recorder
from robusttune.local.telling import event_for_report, event_for_result, event_for_run, note_for
from robusttune.measures import Limits, Result, as_reports, as_result
from robusttune.optimize.ask_tell import Spending, Ticket
from robusttune.optimize.tuner_base import BaseTuner, warned
from robusttune.parameters import Parameter
from robusttune.results import Recommendation, Shift, State, Suspect, Trial, Worker
from robusttune.rule import Rule
from robusttune.settings import Settings
from robusttune.space import Space
from robusttune.storage.continuation import continuation
from robusttune.storage.database import Database, StrPath
from robusttune.storage.definitions import encode_settings
from robusttune.storage.events import Imported, Renewed, Retracted, Stopped, Told
from robusttune.storage.journal import DEFAULT_NAME, Journal, study_names
from robusttune.storage.reports import may_go_on

DEFAULT_LEASE = 3600.0


class Tuner(BaseTuner):
    """A tuner searches a space for the best configuration, even if some scores are false.

    Call `optimize`, or `ask` and `tell` in a loop of your own, and then `recommend`. Several
    threads may share one tuner.

    Args:
        space: The parameters to tune, by name.
        direction: Either "maximize" or "minimize". For two to four objectives, give a dict of those
            by name.
        n_trials: The number of trials that you plan. The tuner spends the last of them on retests
            of its pick. You may run more.
        seed: The same seed and the same scores give the same trials.
        algorithm: The bandit algorithm, which is "auto", "rmel", "bob", "zooming", "exp3p" or
            "corral".
        guided: Whether a model learns from the scores of similar configurations. By default, the
            tuner decides from the budget and the space.
        corruption_budget: How many scores may be false. Only "zooming" takes this option.
        retests: If it is False, the tuner repeats a configuration only when no untried one is left.
        storage: The path of a SQLite file that keeps the study. If the study is already there, the
            tuner continues it.
        name: The name of the study in that file.
        lease: After this many seconds, an open trial no longer counts as running.
        steps: The length of a full run, or a cap on it, in a unit such as epochs or trees. If you
            give it and report with `tell_step`, the tuner stops poor runs early.
        total_steps: The number of steps that you plan for the whole study, instead of `n_trials` or
            beside it. The steps that a stopped run saves then go to other runs, so the tuner stops
            far more of them.
        warmup: Up to this step, the tuner stops no run, and a report of NaN is not a failure.
        run_score: Which report is a run's score. It is "last", or "best" if you keep each run's
            best checkpoint.
        limits: The bounds on the mean of other measures, such as `{"ms": (None, 20)}`. None leaves
            an end open. Each result is then a dict, in which an unnamed objective is "score".
        adapt: Whether a stored study that has another space may go on in this one. A dict means
            yes, and also gives the `fixed` values of the method `adapt`.
        baseline: Your current settings, with a value for every active parameter. The tuner runs
            them first and retests them, and the answer gives its `gain` over them. A value may lie
            outside the space, but the baseline then cannot be the pick.
        deterministic: Set this if a score is the truth itself, as a kernel's timing is. The best
            score then wins. Otherwise the tuner allows that a score which repeats exactly may be
            the luck of a fixed seed.
        total_cost: The budget in seconds, money or tokens, instead of `n_trials` or beside it. The
            tuner then learns what runs cost, and prefers those that are worth most for their cost.
        learn_from: Earlier tuners, Optuna studies or results of `audit`. Their scores guide the
            search for as long as today's bear them out, and are never evidence for the answer.
            Parameters are matched by name.
        prior: Your guess at the best value of some or all parameters. It is run first.
        valid: A rule that says without a run whether a configuration makes sense. It is a function
            of the params, or a text such as "width % heads == 0". The tuner never proposes a
            configuration that breaks it. A study file can hold only a text.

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
        total_cost: float | None = None,
        learn_from: Any = None,
        prior: Mapping[str, Any] | None = None,
        valid: Callable[[dict[str, Any]], Any] | str | None = None,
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
            total_cost=total_cost,
            learn_from=as_sources(learn_from),
            prior=prior,
            valid=valid,
        )
        check_sources(settings.learn_from, settings.space.parameters, settings.measures)
        _check_rule(Rule(settings.space, valid), settings)
        function = valid if callable(valid) else None
        if not isinstance(adapt, bool | Mapping):
            raise TypeError(f"adapt must be True, False or a dict of values, not {adapt!r:.60}")
        lease = as_positive(lease, "lease")
        if not isinstance(name, str) or not name:
            raise ValueError(f"name must be some text, not {name!r:.60}")
        if storage is None:
            self._begin(Recorder(name, Study(settings, valid=function)), lease)
            return
        definition = encode_settings(settings)
        journal = Journal(Database(storage, create=True), name, definition)
        recorder = Recorder.of_journal(journal, function)
        with recorder.exclusive():
            study = recorder.current()
            recorder.record(*continuation(study.settings, study.history, settings, adapt, name))
            recorder.edition = study.history.edition
        self._begin(recorder, lease)

    def _begin(self, recorder: Recorder, lease: float) -> None:
        self.name, self.lease = recorder.name, lease
        self._recorder, self._lock, self._own_page = recorder, recorder.lock, Page(recorder)

    def adapt(self, space: Mapping[str, Parameter], fixed: Mapping[str, Any] | None = None) -> None:
        """Continue the study in another space.

        Every earlier trial is kept as it was. From now on, the pick lies in the new space.

        Args:
            space: All the parameters by name, as they are from now on.
            fixed: The value that an added parameter has had so far, or that a dropped one has from
                now on. Without it, the earlier trials only suggest where to look.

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
            study = self._current()
            Rule(checked, study.rule.test).check()
            if event := study.history.editions.event_for(checked, fixed or {}):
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
        """Open a trial. Run its `params` with its `seed`, and then `tell` the score.

        Any number of trials may be open at once.

        Args:
            worker: The name of the machine or process that will run it. The tuner learns how far to
                trust each named worker, and has them check each other.
            params: The values to use instead of the tuner's own, for some or all parameters.
            key: A text that makes the call safe to repeat. The same key gives the same trial.
            retests_left: This makes the trial a retest, as in `confirm`. Give the number of retests
                that you still plan, including this one.

        Returns:
            The trial, in the state "running". You get one even if the budget is spent.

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
        cost: float | None = None,
        stderr: float | None = None,
    ) -> None:
        """Report a trial's score.

        Telling the same score again changes nothing, so you may retry a call.

        Args:
            trial: A trial that `ask` returned, or its id.
            score: A number, or a dict with every objective and limited measure by name. The tuner
                keeps any further measures in it. NaN, ±inf and None mean that the trial failed.
            worker: The worker that really ran the trial, if you did not know it at `ask`.
            error: The reason why the trial failed.
            cost: What the run cost, in the unit of `total_cost`. If you never tell one, the costs
                are the seconds from `ask` to `tell`.
            stderr: The standard error of the score, if it is a mean over a sample. With several
                objectives, it is that of the first.

        Raises:
            ValueError: The trial is unknown, was retracted or has another score, a measure is
                missing, or `cost` or `stderr` is negative or infinite. The study is then unchanged.
        """
        cost, stderr = as_cost(cost), as_amount(stderr, "stderr")
        result, worker, error = as_result(score), as_text(worker, "worker"), as_text(error, "error")
        with self._lock, self._recorder.exclusive():
            number, _ = self._recorder.find(trial)
            event = event_for_result(self._study, number, result, worker=worker, error=error)
            note = note_for(self._study, number, result, cost=cost, stderr=stderr)
            self._recorder.record(event, note)

    def tell_step(
        self, trial: Trial | int, step: float, score: Result, *, worker: str | None = None
    ) -> bool:
        """Report a trial's score after `step` steps, and learn whether the run should go on.

        You may skip steps. A repeated report counts once, and gets the same answer. If a run ends
        early by itself, close it with `tell`.

        A run that counts its steps from 0 is complete at `steps - 1`. That report still returns
        True, because the run may yet report `steps`.

        Args:
            trial: A trial that `ask` returned, or its id.
            step: A number from 0 to the study's `steps`. It must be above the trial's earlier ones.
            score: A number, or a dict with every objective and limited measure by name.
            worker: The worker that really runs the trial, if you did not know it at `ask`.

        Returns:
            False if the trial is over. Either the tuner stopped it, or this was its last step, or
                it failed with NaN, ±inf or None after the warm-up.

        Raises:
            ValueError: The study has no `steps`; the trial is unknown or over; the step goes back,
                is past the end or has another score; or a measure is missing. The study is then
                unchanged.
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
            is_end = isinstance(event, Told | Stopped)
            self._recorder.record(event, note_for(study, number, result) if is_end else None)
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
        cost: float | None = None,
        stderr: float | None = None,
    ) -> Trial:
        """Record a result that you obtained elsewhere, and return its trial.

        Args:
            params: A value within the space for every active parameter.
            score: The result, in any form that `tell` takes.
            worker: The name of the worker that ran it.
            key: A text that makes the call safe to repeat. A call with the same key adds nothing.
            reports: The run's (step, score) pairs, if the study has `steps`.
            stopped: Whether the run was stopped after those reports. Its `score` must then be None.
            cost: What the run cost, as for `tell`.
            stderr: The standard error of the score, as for `tell`.

        Raises:
            ValueError: `params` are not in the space, a measure is missing, or the reports do not
                suit the study.

        Examples:
            >>> tuner = rt.Tuner({"x": rt.Float(0, 1)}, "minimize", seed=0)
            >>> tuner.add({"x": 0.25}, 0.41).state
            'complete'
        """
        result, worker, key = as_result(score), as_text(worker, "worker"), as_text(key, "key")
        pairs, cost, stderr = as_reports(reports), as_cost(cost), as_amount(stderr, "stderr")
        with self._lock, self._recorder.exclusive():
            study = self._recorder.in_known_space()
            event = event_for_run(
                study, params, result, worker=worker, key=key, reports=pairs, stopped=bool(stopped)
            )
            if key in study.history.keys:
                return study.trial(study.history.keys[key])
            note = note_for(study, event.trial, result, cost=cost, stderr=stderr)
            self._recorder.record(event, note)
            return study.trial(event.trial)

    def retract(self, trial: Trial | int) -> None:
        """Withdraw a score that is now known to be wrong, or an open trial that will not be run.

        The trial stays in `trials` as "retracted", and no longer counts towards the budget. A
        worker whose scores are retracted more often than the others' is trusted less.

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
        """Return the pick, which is the configuration with the best evidence among those run.

        The pick need not have the best single score. Check `confirmed` before you rely on it. Each
        of its `warnings` is also issued as a `UserWarning`. You may call this at any time, and it
        changes no later trial.

        Raises:
            ValueError: No trial has a score yet, or the study has several objectives and needs
                `front`.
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
        """Return the Pareto front, among the configurations that keep the limits.

        The tuner compares estimates, so one false score neither puts a configuration on the front
        nor pushes another off. The member that is best in the first objective comes first. With one
        objective, the list holds only the pick. Before the first score, it is empty.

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
        """Return the scores that are probably false, with the worst first.

        They already count for little, so you need not act on them. The list changes as evidence
        arrives. For example, a doubted score is cleared if a retest repeats it.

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
        """Return how far each named worker is trusted, and how far it reads high or low."""
        with self._lock:
            return findings.workers(self._current())

    def shifts(self) -> list[Shift]:
        """Return the lasting changes in the level of all scores, with the oldest first.

        A new validation set or library version can cause one. The tuner corrects earlier scores to
        the current level. If the optimum has moved as well, it sets them aside.
        """
        with self._lock:
            return findings.shifts(self._current())

    def trial(self, trial: Trial | int) -> Trial:
        """Return one trial as it stands now.

        Args:
            trial: A trial or its id.

        Raises:
            ValueError: The trial is unknown.
        """
        with self._lock:
            return self._study.trial(self._recorder.find(trial)[0])

    @property
    def trials(self) -> list[Trial]:
        """The trials in every state, in the order of their ids."""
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
        """The direction, "maximize" or "minimize", or a dict of those for named objectives."""
        return copy(self._study.settings.direction)

    @property
    def limits(self) -> Limits:
        """The bounds `(low, high)` of each limited measure, by its name."""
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
            events = list(study.history.events)
            return self.name, self.lease, study.first_settings, events, journal, study.valid

    def __setstate__(self, state: tuple[Any, ...]) -> None:
        name, lease, settings, events, journal, *valid = state  # Earlier releases had no rule.
        self._begin(Recorder(name, Study(settings, events, *valid), journal), lease)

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

    def _imported(self, count: int) -> None:
        """For a tuner that is told all of an Optuna study by `add`: so many came from elsewhere."""
        with self._lock:
            self._recorder.record(Imported(count=count))

    def _note(self, trial: Trial, *, cost: float | None, stderr: float | None) -> None:
        """For a trial that a report may have ended."""
        with self._lock:
            self._recorder.record(note_for(self._study, trial.id, None, cost=cost, stderr=stderr))

    def _set_clock(self, clock: Clock | None) -> None:
        self._study.budget.clock = clock

    def _leave_budget(self) -> None:
        with self._lock:
            self._recorder.claims.release()


def _check_rule(rule: Rule, settings: Settings) -> None:
    rule.check()
    for option in "baseline", "prior":
        codes = settings.space.codes_if_inside(getattr(settings, option) or {})
        if codes and not rule.allows(codes):
            raise ValueError(f"{option} breaks the rule that is given as valid")


def load(storage: StrPath, name: str | None = None, *, lease: float = DEFAULT_LEASE) -> Tuner:
    """Reopen a stored study, with the space and the options that it was given.

    Args:
        storage: The path of the study file.
        name: The name of the study. You may leave it out if it is "study", or if the file has only
            one study.
        lease: After this many seconds, an open trial no longer counts as running.

    Raises:
        ValueError: The file has no study of that name, or it has several and no name is given.
        StorageError: The file is missing, damaged, of a later format, or not a study file.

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
    """Return the names of the studies in a file.

    Args:
        storage: The path of the study file.

    Raises:
        StorageError: The file is missing, damaged, of a later format, or not a study file.
    """
    return study_names(Database(storage, create=False))

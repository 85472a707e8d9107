"""The calls of a local tuner that only read its study, and how it holds that study."""

from __future__ import annotations

import threading
import time
from copy import copy
from typing import TYPE_CHECKING, Any

from robusttune import findings
from robusttune.checks import as_trial_id
from robusttune.measures import Limits
from robusttune.optimize.ask_tell import Spending
from robusttune.parameters import Parameter
from robusttune.randomness import trial_seed
from robusttune.results import Recommendation, Shift, State, Suspect, Trial, Worker
from robusttune.settings import Settings
from robusttune.storage.claims import Claims
from robusttune.storage.history import Record
from robusttune.storage.journal import Journal
from robusttune.study import Study
from robusttune.tuner_base import BaseTuner, warned

if TYPE_CHECKING:
    from robusttune.report.overview import Replay


class TunerView(BaseTuner):
    _edition: int | None  # of the space that the caller knows; None follows any

    def _begin(self, name: str, lease: float, study: Study, journal: Journal | None) -> None:
        self.name, self.lease = name, lease
        self._lock, self._study, self._journal = threading.RLock(), study, journal
        self._edition = study.history.edition
        self._replay: Replay | None = None  # kept, so that the next report fits only what is new
        self._claims = journal.claims() if journal else Claims()

    def _reopen(self, journal: Journal, lease: float) -> None:
        study = Study(Settings.from_definition(journal.definition), journal.read([]))
        self._begin(journal.name, lease, study, journal)

    def recommend(self) -> Recommendation:
        """The evaluated configuration with the best evidence, not merely the best score.

        It may be called at any time, and changes no later trial. Check `confirmed` before you
        rely on it. Each of its `warnings` is also issued as a `UserWarning`.

        Raises:
            ValueError: No trial has a score yet, or there are several objectives: use `front`.
            InfeasibleError: No configuration keeps the limits.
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
        """
        with self._lock:
            return findings.front(self._current())

    def suspects(self) -> list[Suspect]:
        """The scores that are probably false, worst first.

        They already count for little, so nothing need be done. The list changes as evidence
        arrives: a doubted score that repeats is cleared.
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
        """One trial as it stands now."""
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
            for event in self._journal.read(self._study.history.events):
                self._study.apply(event)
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

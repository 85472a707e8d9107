"""Keeps a study in memory in step with its file, which other processes may write too."""

from __future__ import annotations

import threading
from collections.abc import Sequence
from contextlib import AbstractContextManager, nullcontext

from robusttune.common.randomness import trial_seed
from robusttune.engine.study import Study
from robusttune.results import Trial, as_trial_id
from robusttune.rule import Test
from robusttune.storage.claims import Claims
from robusttune.storage.definitions import decode_settings
from robusttune.storage.events import Event
from robusttune.storage.history import Record
from robusttune.storage.journal import Journal

IN_MEMORY = nullcontext()


class Recorder:
    """A caller holds `lock` to read the study, and `exclusive()` as well to record an event."""

    def __init__(self, name: str, study: Study, journal: Journal | None = None) -> None:
        self.name, self.study, self.journal = name, study, journal
        self.lock = threading.RLock()
        self.claims = journal.claims() if journal else Claims()
        # The edition of the space that the caller knows. With None, any edition will do.
        self.edition: int | None = study.history.edition

    @classmethod
    def of_journal(cls, journal: Journal, valid: Test | None = None) -> Recorder:
        study = Study(decode_settings(journal.definition), journal.read([]), valid)
        return cls(journal.name, study, journal)

    def current(self) -> Study:
        """Return the study, with what other processes have written."""
        if self.journal:
            self._apply(self.journal.read(self.study.history.events))
        self.study.check_imports()
        return self.study

    def in_known_space(self, edition: int | None = None) -> Study:
        """An objective that was written for another space would ignore or miss parameters."""
        study = self.current()
        if {edition, self.edition} - {None, study.history.edition}:
            raise ValueError(
                f"the space of study {self.name!r} was changed elsewhere; open the study anew. "
                "Open trials can still be told"
            )
        return study

    def find(self, trial: Trial | int) -> tuple[int, Record]:
        number, records = as_trial_id(trial), self.current().history.records
        count = len(records)
        if not 0 <= number < count:
            raise ValueError(f"unknown trial {number}: the study has {count} trials")
        if isinstance(trial, Trial) and trial.seed != trial_seed(self.study.settings.seed, number):
            raise ValueError(f"unknown trial {number}: it belongs to another study")
        return number, records[number]

    def exclusive(self) -> AbstractContextManager[object]:
        """Hold other processes off while one event is decided on and recorded."""
        return self.journal.database.exclusive() if self.journal else IN_MEMORY

    def record(self, *news: Event | None) -> None:
        """The events go to disk first, so that a failed write changes nothing."""
        events = [event for event in news if event]
        if self.journal and events:
            self.journal.append(self.study.history.events, *events)
        self._apply(events)

    def _apply(self, events: Sequence[Event]) -> None:
        """Ctrl-C could leave an event half applied, so the study is then built anew."""
        study, known = self.study, len(self.study.history.events)
        try:
            for event in events:
                study.apply(event)
        except BaseException:
            every = [*study.history.events[:known], *events]
            self.study = Study(study.first_settings, every, study.valid)
            raise

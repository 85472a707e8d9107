"""Where the pages get their studies: a study file, or results from elsewhere. Both only read."""

from __future__ import annotations

import math
import threading
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache, partial
from pathlib import Path
from typing import Any, NamedTuple
from zlib import crc32

from robusttune.common.markup import brief
from robusttune.engine.study import Study
from robusttune.measures import Direction, goals_in_words, measures_of
from robusttune.readers.options import HowToRead
from robusttune.readers.optuna_store import NoResultsYet, SeveralStudies
from robusttune.readers.overview import by_row
from robusttune.readers.replayed import Replayed
from robusttune.readers.sources import read_results
from robusttune.report.listing import Entry
from robusttune.report.overview import Overview, Replay, unjudged
from robusttune.storage.connections import logs_beside
from robusttune.storage.database import Database
from robusttune.storage.definitions import decode_settings, encode_settings
from robusttune.storage.events import Added, Event
from robusttune.storage.journal import Journal, study_names, summaries

KEPT_STUDIES = 8  # in memory, for the pages that are open
MILESTONE_SECONDS = 1.0  # of one update; the next one goes on with them


class NoSuchStudy(ValueError):
    def __init__(self, name: str) -> None:
        super().__init__(f"there is no study {name!r:.200}")


class Latest(NamedTuple):
    version: str
    overview: Overview


@dataclass(eq=False)
class _Snapshot:
    """A study as it was read at one time."""

    version: str
    name: str
    definition: dict[str, Any]
    events: list[Event]
    replayed: Replayed | None = None  # of results from elsewhere

    @cached_property
    def unjudged(self) -> Latest:
        if self.replayed:
            return self.shown(unjudged(self.name, self.replayed.tuner._study))
        return self.shown(unjudged(self.name, Study(decode_settings(self.definition), self.events)))

    def shown(self, overview: Overview) -> Latest:
        overview = by_row(overview, self.replayed) if self.replayed else overview
        return Latest(version_of(self.version, overview.pending), overview)

    def continues(self, earlier: _Snapshot) -> bool:
        return (
            (self.name, self.definition) == (earlier.name, earlier.definition)
            and len(self.events) >= len(earlier.events)
            and all(map(_is_same, self.events, earlier.events))
        )


class Followed:
    """One study. `read` gets its last snapshot, and returns that very one if nothing has changed;
    or `Latest`, if there is nothing to judge."""

    def __init__(self, read: Callable[[_Snapshot | None], _Snapshot | Latest]) -> None:
        self._read, self._reading, self._fitting = read, threading.Lock(), threading.Lock()
        self._snapshot: _Snapshot | None = None
        self._replay: Replay | None = None
        self._judged: tuple[_Snapshot, Latest] | None = None

    def at_once(self) -> Latest:
        """It waits for no fit, so it has the trials alone unless the answer is at hand."""
        if isinstance(snapshot := self._current(), Latest):
            return snapshot
        return self._at_hand(snapshot) or snapshot.unjudged

    def judged(self, is_whole: bool) -> Latest:
        """Unless it `is_whole`, the milestones may take further calls."""
        with self._fitting:
            if isinstance(snapshot := self._current(), Latest):
                return snapshot
            replay, self._replay = self._replay, None  # until it has come through
            if not (replay and self._judged and snapshot.continues(self._judged[0])):
                replay = Replay(snapshot.name, decode_settings(snapshot.definition))
            seconds = math.inf if is_whole else MILESTONE_SECONDS if self._judged else 0
            replay.follow(snapshot.events[len(replay.events) :], seconds)
            latest = self._at_hand(snapshot)
            if not latest or (latest.overview.pending and not replay.is_behind):
                latest = snapshot.shown(replay.overview())
            self._replay, self._judged = replay, (snapshot, latest)
            return latest

    def _current(self) -> _Snapshot | Latest:
        with self._reading:
            if isinstance(found := self._read(self._snapshot), _Snapshot):
                self._snapshot = found
            return found

    def _at_hand(self, snapshot: _Snapshot) -> Latest | None:
        judged = self._judged
        return judged[1] if judged and judged[0] is snapshot else None


class Source(ABC):
    def __init__(self, path: Path) -> None:
        self.path = path
        self._followed = lru_cache(KEPT_STUDIES)(lambda name: Followed(partial(self._read, name)))

    def study(self, name: str) -> Followed:
        if name not in self.names():
            raise NoSuchStudy(name)
        return self._followed(name)

    def names(self) -> list[str]:
        return [entry.name for entry in self.entries()]

    @abstractmethod
    def entries(self) -> list[Entry]: ...

    @abstractmethod
    def _read(self, name: str, last: _Snapshot | None) -> _Snapshot | Latest: ...


class StudyFile(Source):
    def __init__(self, database: Database) -> None:
        super().__init__(database.path)
        self._database = database

    def names(self) -> list[str]:
        return study_names(self._database)

    def entries(self) -> list[Entry]:
        return [
            Entry(name, _goals(direction), trials, changed)
            for name, direction, trials, changed in summaries(self._database)
        ]

    def _read(self, name: str, last: _Snapshot | None) -> _Snapshot:
        journal = Journal(self._database, name)
        is_same = last and journal.definition == last.definition
        if not (last and is_same) or (news := journal.following(last.events)) is None:
            events = journal.read([])  # the first look, or the file was replaced
        elif not news:
            return last
        else:
            events = last.events + news
        version = version_of(journal.definition, len(events), events[-1:])
        return _Snapshot(version, name, journal.definition, events)


class ResultsFile(Source):
    """What `audit` reads. It is read anew when it changes."""

    def __init__(self, path: Path, how: HowToRead) -> None:
        super().__init__(path)
        self._how, self._lock = how, threading.Lock()
        self._contents = lru_cache(1)(lambda version: _Contents(path, how, version))

    def entries(self) -> list[Entry]:
        with self._lock:
            return self._contents(self._version()).entries

    def _read(self, name: str, last: _Snapshot | None) -> _Snapshot | Latest:
        with self._lock:
            contents = self._contents(self._version())
            return contents.study(self._how.name if len(contents.entries) == 1 else name)

    def _version(self) -> str:
        if not self.path.is_file():  # a pipe can be read only once
            return "once" if self.path.exists() else "gone"
        stats = (path.stat() for path in (self.path, *logs_beside(self.path)))
        return version_of([(stat.st_mtime_ns, stat.st_size) for stat in stats])


class _Contents:
    """Of one version of a file of results."""

    def __init__(self, path: Path, how: HowToRead, version: str) -> None:
        self._path, self._how, self._version = path, how, version
        self.study = lru_cache(KEPT_STUDIES)(self._read)
        try:
            only = self.study(how.name)
        except SeveralStudies as several:
            self.entries = [
                Entry(name, _goals(study.direction), study.trials)
                for name, study in several.studies.items()
            ]
        else:
            found = (only if isinstance(only, Latest) else only.unjudged).overview
            self.entries = [
                Entry(found.name, goals_in_words(found.measures, brief), len(found.trials))
            ]

    def _read(self, name: str | None) -> _Snapshot | Latest:
        try:
            replayed = read_results(self._path, self._how._replace(name=name))
        except NoResultsYet as empty:
            measures = measures_of(empty.direction, None)
            reason = "there is nothing to recommend: no trial has a score yet"
            return Latest(self._version, Overview(empty.name, measures, reason))
        study = replayed.tuner._study
        definition, events = encode_settings(study.first_settings), study.history.events
        return _Snapshot(self._version, name or replayed.name, definition, events, replayed)


def _goals(direction: Direction) -> str:
    return goals_in_words(measures_of(direction, None), brief)


def _is_same(one: Event, other: Event) -> bool:
    """A result from elsewhere is added anew, at another time, whenever its file is read."""
    if one is not other and isinstance(one, Added) and isinstance(other, Added):
        return replace(one, time=other.time) == other
    return one is other or one == other


def version_of(*facts: object) -> str:
    return f"{crc32(ascii(facts).encode()):08x}"

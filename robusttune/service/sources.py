"""Where the pages get their studies: a study file, or results from elsewhere. Both only read."""

from __future__ import annotations

import threading
from collections.abc import Callable
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple, Protocol
from zlib import crc32

from robusttune.common.markup import brief
from robusttune.measures import goals_in_words, measures_of
from robusttune.readers.options import HowToRead
from robusttune.readers.optuna_store import SeveralStudies
from robusttune.readers.overview import overview_of
from robusttune.report.listing import Entry
from robusttune.report.overview import Overview, Replay
from robusttune.storage.connections import logs_beside
from robusttune.storage.database import Database
from robusttune.storage.definitions import decode_settings
from robusttune.storage.journal import Journal, study_names, summaries

KEPT_STUDIES = 8  # in memory, for the pages that are open


class NoSuchStudy(ValueError):
    def __init__(self, name: str) -> None:
        super().__init__(f"there is no study {name!r:.200}")


class Latest(NamedTuple):
    version: str
    overview: Overview


class Source(Protocol):
    path: Path

    def entries(self) -> list[Entry]: ...

    def latest(self, name: str) -> Latest: ...


class StudyFile:
    def __init__(self, database: Database) -> None:
        self.path, self._database = database.path, database
        self._followed: Callable[[str], _Followed] = lru_cache(KEPT_STUDIES)(_Followed)

    def entries(self) -> list[Entry]:
        return [
            Entry(name, goals_in_words(measures_of(direction, None), brief), trials, changed)
            for name, direction, trials, changed in summaries(self._database)
        ]

    def latest(self, name: str) -> Latest:
        if name not in study_names(self._database):
            raise NoSuchStudy(name)
        return self._followed(name).latest(Journal(self._database, name))


class _Followed:
    def __init__(self, name: str) -> None:
        self._name, self._lock = name, threading.Lock()
        self._replay: Replay | None = None
        self._definition: object = None
        self._latest: Latest | None = None

    def latest(self, journal: Journal) -> Latest:
        with self._lock:
            replay, is_same = self._replay, journal.definition == self._definition
            news = journal.following(replay.events) if replay and is_same else None
            if news == [] and self._latest:
                return self._latest
            if replay is None or news is None:  # the first look, or the file was replaced
                settings = decode_settings(journal.definition)
                replay, news = Replay(self._name, settings), journal.read([])
            self._replay = None  # until it has all of them
            overview = replay.follow(news).overview()
            self._replay, self._definition = replay, journal.definition
            version = version_of(self._definition, len(replay.events), replay.events[-1:])
            self._latest = Latest(version, overview)
            return self._latest


class ResultsFile:
    """What `audit` reads. It is read anew when it changes."""

    def __init__(self, path: Path, how: HowToRead) -> None:
        self.path, self._how, self._lock = path, how, threading.Lock()
        self._overview = lru_cache(KEPT_STUDIES)(self._read)
        self._entries = lru_cache(1)(self._list)

    def entries(self) -> list[Entry]:
        with self._lock:
            return self._entries(self._version())

    def latest(self, name: str) -> Latest:
        with self._lock:
            version = self._version()
            names = [entry.name for entry in self._entries(version)]
            if name not in names:
                raise NoSuchStudy(name)
            wanted = self._how.name if len(names) == 1 else name
            return Latest(version, self._overview(wanted, version))

    def _version(self) -> str:
        if not self.path.is_file():  # a pipe can be read only once
            return "once" if self.path.exists() else "gone"
        stats = (path.stat() for path in (self.path, *logs_beside(self.path)))
        return version_of([(stat.st_mtime_ns, stat.st_size) for stat in stats])

    def _list(self, version: str) -> list[Entry]:
        try:
            found = self._overview(self._how.name, version)
        except SeveralStudies as several:
            return [Entry(name, "", count) for name, count in several.trials.items()]
        return [Entry(found.name, goals_in_words(found.measures, brief), len(found.trials))]

    def _read(self, name: str | None, version: str) -> Overview:
        return overview_of(self.path, self._how._replace(name=name))


def version_of(*facts: object) -> str:
    return f"{crc32(ascii(facts).encode()):08x}"

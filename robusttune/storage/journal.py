"""One study's events in a study file. docs/storage.md describes the format."""

from __future__ import annotations

import json
from collections.abc import Sequence
from typing import Any

from robusttune.storage import events
from robusttune.storage.claims import Claims
from robusttune.storage.database import Database, StorageError

KINDS: dict[str, Any] = {
    "asked": events.Asked,
    "added": events.Added,
    "reported": events.Reported,
    "told": events.Told,
    "stopped": events.Stopped,
    "noted": events.Noted,
    "retracted": events.Retracted,
    "renewed": events.Renewed,
    "expired": events.Expired,
    "reconfigured": events.Reconfigured,
    "adapted": events.Adapted,
}
KIND_NAMES = {kind: name for name, kind in KINDS.items()}
DEFAULT_NAME = "study"


class _Unknown(Exception):
    """A later release may add kinds and fields. Skipping them would misread the study."""


def study_names(database: Database) -> list[str]:
    return [name for (name,) in database.read("SELECT name FROM studies ORDER BY id")]


def summaries(database: Database) -> list[tuple[str, Any, int, float | None]]:
    """Each study's name and direction, its number of trials, and when the latest began."""
    rows = database.read(
        "SELECT name, definition, (SELECT fields FROM events WHERE study = id AND kind IN "
        "('asked', 'added') ORDER BY position DESC LIMIT 1) FROM studies ORDER BY id"
    )
    latest = (json.loads(fields or '{"trial": -1}') for _, _, fields in rows)
    return [
        (name, json.loads(definition)["direction"], event["trial"] + 1, event.get("time"))
        for (name, definition, _), event in zip(rows, latest, strict=True)
    ]


class Journal:
    def __init__(
        self, database: Database, name: str | None, definition: dict[str, Any] | None = None
    ) -> None:
        """Creates the study from `definition` if it is new. With no name, a file's only study."""
        self.database = database
        if name is None:
            names = study_names(database)
            name = names[0] if len(names) == 1 else DEFAULT_NAME
        if definition is not None:
            database.write_current(
                "INSERT OR IGNORE INTO studies (name, definition) VALUES (?, ?)",
                name,
                json.dumps(definition),
            )
        rows = database.read("SELECT id, definition FROM studies WHERE name = ?", name)
        if not rows:
            raise ValueError(
                f"{database.path} has no study {name!r}; it has {study_names(database)}"
            )
        self.name, self._id, self.definition = name, rows[0][0], json.loads(rows[0][1])

    def read(self, known: Sequence[events.Event]) -> list[events.Event]:
        """The events after the known ones. A file that is gone or was replaced has none, so that
        what is in memory can still be read."""
        if not self.database.path.exists():
            return []
        return self.following(known) or []

    def append(self, known: Sequence[events.Event], *news: events.Event) -> None:
        """Within `database.exclusive()`, and with everything read."""
        stored = self.database.read("SELECT name FROM studies WHERE id = ?", self._id)
        if stored != [(self.name,)] or self.following(known) is None:
            raise StorageError(
                f"{self.database.path} was replaced by an older or another file; "
                "put it back, or open the study anew"
            )
        rows = [(self._id, place, *_encode(event)) for place, event in enumerate(news, len(known))]
        statement = f"INSERT INTO events VALUES {', '.join(['(?, ?, ?, ?)'] * len(rows))}"
        self.database.write_current(statement, *(value for row in rows for value in row))

    def claims(self) -> Claims:
        return Claims(self.database.path, self._id)

    def following(self, known: Sequence[events.Event]) -> list[events.Event] | None:
        """None if the file does not have the last known event."""
        start = max(len(known) - 1, 0)
        rows = self.database.read(
            "SELECT position, kind, fields FROM events WHERE study = ? AND position >= ? "
            "ORDER BY position",
            self._id,
            start,
        )
        if rows and rows[-1][0] != start + len(rows) - 1:
            raise StorageError(f"{self.database.path} is damaged: an event is missing")
        try:
            found = [_decode(kind, json.loads(fields)) for _, kind, fields in rows]
        except _Unknown as error:
            raise StorageError(
                f"{self.database.path} is damaged, or study {self.name!r} uses {error}, which "
                "this release does not know: upgrade robusttune"
            ) from None
        except (AttributeError, TypeError, ValueError) as error:
            raise StorageError(
                f"{self.database.path} is damaged: an event is unreadable ({error})"
            ) from error
        if not known:
            return found
        return found[1:] if found and _encode(found[0]) == _encode(known[-1]) else None


def _encode(event: events.Event) -> tuple[str, str]:
    fields = {name: getattr(event, name) for name in event.__slots__}
    return KIND_NAMES[type(event)], json.dumps(fields, separators=(",", ":"))


def _decode(kind: str, fields: dict[str, Any]) -> events.Event:
    if kind not in KINDS:
        raise _Unknown(f"events of the kind {kind!r:.60}")
    if unknown := fields.keys() - KINDS[kind].__slots__:
        raise _Unknown(f"the field {min(unknown)!r:.60}")
    event: events.Event = KINDS[kind](
        **{name: tuple(v) if type(v) is list else v for name, v in fields.items()}
    )
    return event

"""One study's events in a study file. docs/storage.md describes the format."""

from __future__ import annotations

import json
from typing import Any

from robusttune.storage import events
from robusttune.storage.database import Database, StorageError

KINDS: dict[str, Any] = {
    "asked": events.Asked,
    "added": events.Added,
    "told": events.Told,
    "retracted": events.Retracted,
    "renewed": events.Renewed,
    "expired": events.Expired,
    "reconfigured": events.Reconfigured,
}
KIND_NAMES = {kind: name for name, kind in KINDS.items()}
DEFAULT_NAME = "study"


def study_names(database: Database) -> list[str]:
    return [name for (name,) in database.read("SELECT name FROM studies ORDER BY id")]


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
            database.write(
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

    def read(self, position: int) -> list[events.Event]:
        rows = self.database.read(
            "SELECT kind, fields FROM events WHERE study = ? AND position >= ? ORDER BY position",
            self._id,
            position,
        )
        try:
            return [_decode(kind, json.loads(fields)) for kind, fields in rows]
        except (KeyError, TypeError, ValueError) as error:
            raise StorageError(
                f"{self.database.path} is damaged: an event is unreadable ({error})"
            ) from error

    def append(self, position: int, event: events.Event) -> None:
        fields = json.dumps(
            {name: getattr(event, name) for name in event.__slots__}, separators=(",", ":")
        )
        self.database.write(
            "INSERT INTO events VALUES (?, ?, ?, ?)",
            self._id,
            position,
            KIND_NAMES[type(event)],
            fields,
        )


def _decode(kind: str, fields: dict[str, Any]) -> events.Event:
    event: events.Event = KINDS[kind](
        **{name: tuple(v) if type(v) is list else v for name, v in fields.items()}
    )
    return event

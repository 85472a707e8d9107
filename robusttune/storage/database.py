"""A study file: SQLite in write-ahead mode, where a commit is on disk when it returns."""

from __future__ import annotations

import os
import sqlite3
import threading
import time
import weakref
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

APPLICATION_ID = 0x52425455  # "RBTU"
FORMAT_VERSION = 1
BUSY_SECONDS = 60.0

SCHEMA = f"""
BEGIN IMMEDIATE;
CREATE TABLE IF NOT EXISTS studies (
    id INTEGER PRIMARY KEY, name TEXT NOT NULL UNIQUE, definition TEXT NOT NULL
);
CREATE TABLE IF NOT EXISTS events (
    study INTEGER NOT NULL REFERENCES studies, position INTEGER NOT NULL,
    kind TEXT NOT NULL, fields TEXT NOT NULL, PRIMARY KEY (study, position)
) WITHOUT ROWID;
CREATE TABLE IF NOT EXISTS tokens (worker TEXT PRIMARY KEY, hash TEXT NOT NULL);
PRAGMA application_id = {APPLICATION_ID};
PRAGMA user_version = {FORMAT_VERSION};
COMMIT;
"""

StrPath = str | os.PathLike[str]


class StorageError(OSError):
    """A study file cannot be read or written. What it held is still there."""


class Database:
    def __init__(self, path: StrPath, create: bool) -> None:
        self.path = Path(os.fspath(path).removeprefix("sqlite:///")).expanduser().resolve()
        self.lock = threading.RLock()
        self._connection: sqlite3.Connection | None = None
        if self.path.is_dir():
            raise StorageError(f"{self.path} is a folder, not a study file")
        if not self.path.exists() and not create:
            raise StorageError(f"there is no study file {self.path}")
        if not self.path.parent.is_dir():
            raise StorageError(f"cannot create {self.path}: its folder does not exist")
        # The mode counts even for root, who could write regardless.
        self._read_only = self.path.exists() and not (
            self.path.stat().st_mode & 0o222
            and os.access(self.path, os.W_OK)
            and os.access(self.path.parent, os.W_OK)
        )
        _open_databases.add(self)
        self._check_format(create)

    def __reduce__(self) -> tuple[Any, ...]:
        return Database, (self.path, False)

    def read(self, statement: str, *values: Any) -> list[Any]:
        with self.lock:
            try:
                return self._connect().execute(statement, values).fetchall()
            except sqlite3.Error as error:
                raise self._explain(error) from error

    def write(self, statement: str, *values: Any) -> int:
        """One statement, committed. Returns how many rows it changed."""
        self.require_writable()
        with self.lock:
            try:
                connection = self._connect()
                changed = connection.execute(statement, values).rowcount
                connection.commit()
                return changed
            except sqlite3.Error as error:
                raise self._explain(error) from error

    @contextmanager
    def exclusive(self) -> Iterator[None]:
        """No other process writes from now until this one's next `write`, or the block's end."""
        self.require_writable()
        with self.lock:
            try:
                self.read("BEGIN IMMEDIATE")
                yield
            finally:
                if self._connection and self._connection.in_transaction:
                    self._connection.rollback()

    def require_writable(self) -> None:
        if self._read_only:
            raise StorageError(
                f"{self.path} or its folder is read-only; it can only be read, with load()"
            )

    def disconnect(self) -> None:
        with self.lock:
            if self._connection:
                self._connection.close()
            self._connection = None

    def __del__(self) -> None:
        if getattr(self, "_connection", None):
            self.disconnect()

    def _connect(self) -> sqlite3.Connection:
        if self._connection is None:
            mode = "mode=rwc"
            if self._read_only:  # with no log beside it, it is read without making one
                mode = "mode=ro" if Path(f"{self.path}-wal").exists() else "immutable=1"
            connection = sqlite3.connect(
                f"{self.path.as_uri()}?{mode}",
                BUSY_SECONDS,
                isolation_level=None,
                check_same_thread=False,
                uri=True,
            )
            connection.execute("PRAGMA synchronous = FULL")
            self._connection = connection
        return self._connection

    def _check_format(self, create: bool) -> None:
        ((application, version, tables),) = self.read(
            "SELECT application_id, user_version, (SELECT count(*) FROM sqlite_master) "
            "FROM pragma_application_id, pragma_user_version"
        )
        # SQLite takes a file of one byte for an empty database.
        if create and not (application or version or tables) and self.path.stat().st_size != 1:
            self._create_tables()
        elif application != APPLICATION_ID:
            raise StorageError(f"{self.path} is not a robusttune study file")
        elif version > FORMAT_VERSION:
            raise StorageError(
                f"{self.path} has format version {version}, and this robusttune reads up to "
                f"{FORMAT_VERSION}: upgrade robusttune"
            )

    def _create_tables(self) -> None:
        self.require_writable()
        deadline = time.monotonic() + BUSY_SECONDS
        while True:
            try:
                self._connect().executescript(f"PRAGMA journal_mode = WAL; {SCHEMA}")
                return
            except sqlite3.Error as error:
                self.disconnect()
                # Changing the journal mode does not wait for other processes by itself.
                if "locked" not in str(error) or time.monotonic() > deadline:
                    raise self._explain(error) from error
                time.sleep(0.01)

    def _explain(self, error: sqlite3.Error) -> StorageError:
        causes = {
            sqlite3.SQLITE_NOTADB: "is not a robusttune study file",
            sqlite3.SQLITE_CORRUPT: "is damaged",
            sqlite3.SQLITE_FULL: "cannot grow: the disk is full",
            sqlite3.SQLITE_IOERR: "cannot be written or read: is the disk full?",
            sqlite3.SQLITE_READONLY: "is read-only",
            sqlite3.SQLITE_CANTOPEN: "cannot be opened: is it or its folder read-only?",
            sqlite3.SQLITE_BUSY: f"stayed locked by another process for {BUSY_SECONDS:.0f} s",
        }
        cause = causes.get(getattr(error, "sqlite_errorcode", 0) & 0xFF, "cannot be used")
        return StorageError(f"{self.path} {cause} ({error})")


_open_databases: weakref.WeakSet[Database] = weakref.WeakSet()
_forking = threading.local()


def _disconnect_for_fork() -> None:
    """A connection that crosses a fork believes it holds locks that it does not."""
    _forking.held = ExitStack()
    for database in sorted(_open_databases, key=id):
        _forking.held.enter_context(database.lock)
        database.disconnect()


def _resume_after_fork() -> None:
    _forking.held.close()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        before=_disconnect_for_fork,
        after_in_parent=_resume_after_fork,
        after_in_child=_resume_after_fork,
    )

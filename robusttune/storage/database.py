"""A study file: SQLite, where a commit is on disk when it returns."""

from __future__ import annotations

import os
import sqlite3
import sys
import threading
import weakref
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from robusttune.common.signals import interruption_deferred
from robusttune.storage import connections, locks
from robusttune.storage.network import check_network
from robusttune.storage.outputs import is_database

APPLICATION_ID = 0x52425455  # "RBTU"
FORMAT_VERSION = 2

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
    _link: connections.Link | None = None

    def __init__(self, path: StrPath, create: bool, only_reading: bool = False) -> None:
        self.path = path_of(path)
        # Without Linux's locks, only a connection that may write reads safely beside a writer.
        self._only_reading = only_reading and sys.platform == "linux"
        self.lock = locks.thread_lock(self.path)
        self._connection: sqlite3.Connection | None = None  # during a call
        with locks.registry_lock:
            _open_databases.add(self)
        if self.path.is_dir():
            raise StorageError(f"{self.path} is a folder, not a study file")
        self._on_network = check_network(self.path)
        if create and not self.path.exists():
            self._create_file()
        self._check_format(create)

    def __reduce__(self) -> tuple[Any, ...]:
        return Database, (self.path, False)

    def read(self, statement: str, *values: Any) -> list[Any]:
        with self.connected() as connection:
            return connection.execute(statement, values).fetchall()

    def write(self, statement: str, *values: Any) -> int:
        """One statement, committed. Returns how many rows it changed."""
        with self.connected(writing=True) as connection:
            changed = connection.execute(statement, values).rowcount
            connection.commit()
            return changed

    def write_current(self, statement: str, *values: Any) -> None:
        """Like `write`, for rows in today's format. The same commit raises the file's version,
        which is all the migration that there is: each format adds to the last."""
        with self.exclusive() as connection:
            (version,) = connection.execute("PRAGMA user_version").fetchone()
            self._check_version(version)
            if connection.execute(statement, values).rowcount and version < FORMAT_VERSION:
                connection.execute(f"PRAGMA user_version = {FORMAT_VERSION}")
            connection.commit()

    @contextmanager
    def exclusive(self) -> Iterator[sqlite3.Connection]:
        """No other process writes from now until this one's next `write`, or the block's end."""
        with self.connected(writing=True) as connection:
            if not connection.in_transaction:
                connection.execute("BEGIN IMMEDIATE")
            yield connection

    @contextmanager
    def connected(self, writing: bool = False) -> Iterator[sqlite3.Connection]:
        """Calls within the block share its connection. Ctrl-C cannot leave the file locked."""
        with interruption_deferred(), self.lock:
            if self._connection:
                yield self._connection
                return
            try:
                with self._connect(writing) as self._connection:
                    yield self._connection
            except StorageError:
                raise
            except (sqlite3.Error, OSError) as error:
                raise self._explain(error) from error
            finally:
                self._connection = None

    def disconnect(self) -> None:
        link, self._link = self._link, None
        if link:
            link.close()

    def __del__(self) -> None:
        try:  # noqa: SIM105
            self.disconnect()
        except (TypeError, AttributeError):  # at exit, the modules' names may be gone already
            pass

    @contextmanager
    def _connect(self, writing: bool) -> Iterator[sqlite3.Connection]:
        if self._link and not self._link.is_lasting():
            self.disconnect()
        if not self.path.exists():
            raise StorageError(f"there is no study file {self.path}")
        if not self._link and (self._only_reading or not connections.is_writable(self.path)):
            if writing:
                raise StorageError(
                    f"{self.path} or its folder is read-only; it can only be read, with load()"
                )
            with connections.read_only(self.path) as connection:
                yield connection
            return
        self._link = link = self._link or connections.Link(self.path, self._on_network)
        try:
            with link.use(writing) as connection:
                yield connection
        finally:
            if not link.is_lasting():
                self.disconnect()

    def _create_file(self) -> None:
        if not self.path.parent.is_dir():
            raise StorageError(f"cannot create {self.path}: its folder does not exist")
        try:
            with self.lock:
                self.path.touch(0o644)
        except OSError as error:
            raise StorageError(
                f"cannot create {self.path}: is its folder read-only? ({error.strerror})"
            ) from error

    def _check_format(self, create: bool) -> None:
        ((application, version, tables),) = self.read(
            "SELECT application_id, user_version, (SELECT count(*) FROM sqlite_master) "
            "FROM pragma_application_id, pragma_user_version"
        )
        # SQLite takes a file of one byte for an empty database.
        if create and not (application or version or tables) and self.path.stat().st_size != 1:
            with self.connected(writing=True) as connection:
                connection.executescript(SCHEMA)
        elif application != APPLICATION_ID:
            raise StorageError(f"{self.path} is not a robusttune study file")
        self._check_version(version)

    def _check_version(self, version: int) -> None:
        if version > FORMAT_VERSION:
            raise StorageError(
                f"{self.path} has format version {version}, and this robusttune reads up to "
                f"{FORMAT_VERSION}: upgrade robusttune"
            )

    def _explain(self, error: Exception) -> StorageError:
        busy = f"stayed locked by another process for {locks.BUSY_SECONDS:.0f} s"
        if isinstance(error, TimeoutError):
            return StorageError(f"{self.path} {busy}")
        causes = {
            sqlite3.SQLITE_NOTADB: "is not a robusttune study file",
            sqlite3.SQLITE_CORRUPT: "is damaged",
            sqlite3.SQLITE_FULL: "cannot grow: the disk is full",
            sqlite3.SQLITE_IOERR: "cannot be written or read: is the disk full?",
            sqlite3.SQLITE_READONLY: "is read-only",
            sqlite3.SQLITE_CANTOPEN: "cannot be opened: is it or its folder read-only?",
            sqlite3.SQLITE_BUSY: busy,
        }
        cause = causes.get(getattr(error, "sqlite_errorcode", 0) & 0xFF, "cannot be used")
        return StorageError(f"{self.path} {cause} ({error})")


def is_study_file(path: Path) -> bool:
    """Read through SQLite, since a new file's header may still be in its log."""
    if not is_database(path):
        return False
    try:
        with connections.read_only(path.resolve()) as connection:
            return bool(connection.execute("PRAGMA application_id").fetchone() == (APPLICATION_ID,))
    except TimeoutError:  # only robusttune takes that lock
        return True
    except sqlite3.Error:
        return False


def path_of(storage: StrPath) -> Path:
    return path_as_given(storage).resolve()


def path_as_given(storage: StrPath) -> Path:
    """Optuna's users write a file as a URL."""
    return Path(os.fspath(storage).removeprefix("sqlite:///")).expanduser()


_open_databases: weakref.WeakSet[Database] = weakref.WeakSet()
_forking = threading.local()


def _disconnect_for_fork() -> None:
    """A connection that crosses a fork believes it holds locks that it does not."""
    _forking.held = ExitStack()
    _forking.held.enter_context(locks.registry_lock)
    for database in list(_open_databases):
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

"""Connections to a study file, for those who may write to it and those who may not."""

from __future__ import annotations

import os
import shutil
import sqlite3
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from io import FileIO
from pathlib import Path, PurePath
from typing import BinaryIO
from urllib.parse import quote

from robusttune.storage import locks

LOGS = ("-wal", "-journal")


class Link:
    """A connection that may write. It outlasts a call only where its locks can be made to last.

    On a local disk it uses SQLite's write-ahead log, so that no reader holds up a write. That log
    needs memory which all its users share, so on a network it uses the rollback journal.
    """

    _connection: sqlite3.Connection  # It is opened by the first call, in that call's turn.

    def __init__(self, path: Path, on_network: bool) -> None:
        self._path, self._on_network, self._held = path, on_network, ExitStack()
        self._kept: list[int | None] | None = None
        # The file is closed last, since closing it drops the locks that SQLite holds on it.
        self._file = self._held.enter_context(path.open("r+b", buffering=0))
        self._guard: sqlite3.Connection | None = None

    @contextmanager
    def use(self, writing: bool) -> Iterator[sqlite3.Connection]:
        with locks.turn(self._file.fileno()) as locks_last:
            if not self._kept:
                self._open(writing)
                if locks_last and self._has_shared_log():
                    self._keep()
            connection = self._connection
            changes = connection.total_changes
            try:
                yield connection
            finally:
                connection.rollback()
            if connection.total_changes != changes and self._has_shared_log():
                with suppress(sqlite3.Error):  # If this fails, the log has the score.
                    self._checkpoint()

    def is_lasting(self) -> bool:
        """False also once the file or its log was moved, deleted or replaced."""
        return self._kept is not None and self._kept == self._inodes()

    def close(self) -> None:
        if self._kept and self._kept[0] != self._inodes()[0]:
            with suppress(sqlite3.Error):  # or the log would be applied to the next file here
                self._connection.execute("PRAGMA wal_checkpoint(TRUNCATE)")
        self._kept = None
        self._held.close()

    def _open(self, writing: bool) -> None:
        options = "mode=rw"
        # If SQLite lost its lock during a commit, a reader would roll the journal back. So where
        # there is a lock that lasts, it is taken instead.
        if self._on_network and locks.lock(self._file.fileno(), locks.FILE_ALONE, "write"):
            options += "&vfs=unix-none"
        self._connection = self._held.enter_context(closing(open_sqlite(self._path, options)))
        execute = self._connection.execute
        if self._on_network and _is_write_ahead(self._file):  # It was last written elsewhere.
            execute("PRAGMA locking_mode = EXCLUSIVE")  # SQLite then needs no shared memory.
        execute("PRAGMA fullfsync = ON")  # Otherwise macOS stops at the drive's cache.
        execute("PRAGMA synchronous = EXTRA")  # Removing a rollback journal is flushed too.
        execute("PRAGMA wal_autocheckpoint = 0")  # Only `_checkpoint` makes one safely.
        if writing and self._on_network:
            execute("PRAGMA journal_mode = DELETE")
        elif writing:
            _switch_to_write_ahead(self._connection)

    def _has_shared_log(self) -> bool:
        return not self._on_network and _is_write_ahead(self._file)

    def _checkpoint(self) -> None:
        """Carry the log into the file, so that a copy of the file alone is whole.

        Before 3.51.3, SQLite can lose a commit that resets the log just as another connection
        starts a checkpoint: https://sqlite.org/wal.html#walresetbug. So a second connection holds
        the write lock meanwhile. A FULL checkpoint would too, but it also waits for every reader.
        """
        if not self._guard:
            self._guard = self._held.enter_context(closing(open_sqlite(self._path, "mode=rw")))
        self._guard.execute("BEGIN IMMEDIATE")
        try:
            self._connection.execute("PRAGMA wal_checkpoint(PASSIVE)")
        finally:
            self._guard.rollback()

    def _keep(self) -> None:
        locks.lock(self._file.fileno(), locks.FILE_IN_USE, "read")
        # It is freed before the connection is closed, which tidies up only if it is alone.
        self._held.callback(locks.try_lock, self._file.fileno(), locks.FILE_IN_USE, "free")
        self._connection.execute("PRAGMA user_version").fetchall()  # opens the log and its index
        index = self._held.enter_context(FileIO(f"{self._path}-shm"))
        locks.lock(index.fileno(), locks.INDEX_IN_USE, "read")
        self._kept = self._inodes()

    def _inodes(self) -> list[int | None]:
        return [_inode(f"{self._path}{ending}") for ending in ("", "-wal", "-shm")]


@contextmanager
def read_only(path: Path) -> Iterator[sqlite3.Connection]:
    """For one call, so that it never goes stale."""
    with path.open("rb", buffering=0) as file:
        locks.lock(file.fileno(), locks.TURN, "read")
        if _is_write_ahead(file):
            locks.lock(file.fileno(), locks.FILE_IN_USE, "read")
        logs = logs_beside(path)
        idle = _is_write_ahead(file) and not logs  # SQLite would start a log just to read it
        with closing(open_sqlite(path, "immutable=1" if idle else "mode=ro")) as connection:
            if not logs or _can_read(connection):
                yield connection
                return
        with tempfile.TemporaryDirectory() as folder:  # recovery from a crash is a write
            for part in path, *logs:
                shutil.copyfile(part, Path(folder, part.name))
            with closing(open_sqlite(Path(folder, path.name), "mode=rw")) as recovered:
                yield recovered


def is_writable(path: Path) -> bool:
    """The mode counts even for root, who could write regardless."""
    return bool(
        path.stat().st_mode & 0o222 and os.access(path, os.W_OK) and os.access(path.parent, os.W_OK)
    )


def open_sqlite(path: Path, options: str) -> sqlite3.Connection:
    return sqlite3.connect(
        f"{uri_of(path)}?{options}",
        locks.BUSY_SECONDS,
        isolation_level=None,
        check_same_thread=False,
        uri=True,
    )


def uri_of(path: PurePath) -> str:
    """SQLite refuses a host, so that of a Windows share goes into the path."""
    name = quote(os.fsencode(path.as_posix()), safe="/:")
    return f"file://{name}" if name.startswith("/") else f"file:///{name}"


def logs_beside(path: Path) -> list[Path]:
    return [log for ending in LOGS if (log := Path(f"{path}{ending}")).exists()]


def _switch_to_write_ahead(connection: sqlite3.Connection) -> None:
    try:
        connection.execute("PRAGMA journal_mode = WAL")
    except sqlite3.OperationalError as error:
        if error.sqlite_errorcode != sqlite3.SQLITE_BUSY:  # in use: the next write tries again
            raise


def _is_write_ahead(file: BinaryIO) -> bool:
    file.seek(18)
    return file.read(2) == b"\2\2"


def _inode(name: str) -> int | None:
    try:
        return os.stat(name).st_ino
    except FileNotFoundError:
        return None


def _can_read(connection: sqlite3.Connection) -> bool:
    with suppress(sqlite3.OperationalError):
        return bool(connection.execute("SELECT count(*) FROM sqlite_master").fetchall())
    return False

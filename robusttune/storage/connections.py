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
    """A connection that may write. It outlasts a call only where its locks can be made to last."""

    def __init__(self, path: Path) -> None:
        self._path, self._held = path, ExitStack()
        self._kept: list[int | None] | None = None
        self._connection = open_sqlite(path, "mode=rw")
        self._held.callback(self._connection.close)  # last, since it tidies up if it is alone
        self._file = self._held.enter_context(path.open("r+b", buffering=0))

    @contextmanager
    def use(self, writing: bool) -> Iterator[sqlite3.Connection]:
        connection = self._connection
        with locks.turn(self._file.fileno()) as locks_last:
            if not self._kept:
                connection.execute("PRAGMA fullfsync = ON")  # or macOS stops at the drive's cache
                connection.execute("PRAGMA synchronous = FULL")
                if writing:
                    _switch_to_write_ahead(connection)
                if locks_last and _is_write_ahead(self._file):
                    self._keep()
            changes = connection.total_changes
            try:
                yield connection
            finally:
                connection.rollback()
            if connection.total_changes != changes:
                # So that a copy of the file alone is whole. If this fails, the log has the score.
                with suppress(sqlite3.Error):
                    connection.execute("PRAGMA wal_checkpoint(PASSIVE)")

    def is_lasting(self) -> bool:
        """False also once the file or its log was moved, deleted or replaced."""
        return self._kept is not None and self._kept == self._inodes()

    def close(self) -> None:
        if self._kept and self._kept[0] != self._inodes()[0]:
            with suppress(sqlite3.Error):  # or the log would be applied to the next file here
                self._connection.execute("PRAGMA wal_checkpoint(TRUNCATE)")
        self._kept = None
        self._held.close()

    def _keep(self) -> None:
        locks.lock(self._file.fileno(), locks.FILE_IN_USE, "read")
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

"""A consistent copy of a study file that may be in use."""

from __future__ import annotations

import sqlite3
import warnings
from contextlib import closing
from pathlib import Path

from robusttune.storage.connections import logs_beside, open_sqlite
from robusttune.storage.database import Database, StorageError, StrPath, path_of
from robusttune.storage.outputs import is_database, refuse_log_of_database, replacing


def back_up(storage: StrPath, target: StrPath) -> None:
    """The target changes in one step, so a failed backup leaves the earlier one."""
    source, path = Database(storage, create=False), path_of(target)
    refuse_log_of_database(path)
    if path.is_dir():
        raise ValueError(f"{path} is a folder; name a file in it")
    if path.exists() and path.samefile(source.path):
        raise ValueError(f"{path} is the study file itself; choose another file")
    if not path.parent.is_dir():
        raise StorageError(f"cannot create {path}: its folder does not exist")
    mode = source.path.stat().st_mode & 0o666 | 0o600  # It is no less private than the source.
    with replacing(path, mode) as draft:
        with closing(open_sqlite(draft, "mode=rw")) as copy, source.connected() as connection:
            try:
                copy.execute("PRAGMA locking_mode = EXCLUSIVE")  # It may be on a network.
                copy.execute("PRAGMA fullfsync = ON")
                connection.backup(copy)
                copy.execute("PRAGMA journal_mode = DELETE")
            except sqlite3.Error as error:  # Otherwise the source would get the blame.
                raise StorageError(f"cannot copy {source.path} to {path}: {error}") from error
        if path.exists() and path.stat().st_size and not _is_within(path, draft):
            raise ValueError(
                f"{path} exists, and is no earlier backup of {source.path}; choose another file"
            )
        if logs := logs_beside(path):  # SQLite would apply it to the new file
            raise ValueError(f"{path} is in use, or left {logs[0].name}; choose another file")


def _is_within(earlier: Path, later: Path) -> bool:
    """Whether `later` has every study and event of `earlier`."""
    if not is_database(earlier):
        return False
    try:
        with warnings.catch_warnings(action="ignore"):  # a backup may well be on a network
            old = Database(earlier, create=False)
    except StorageError:
        return False
    with closing(sqlite3.connect(later)) as new:
        return all(
            set(old.read(query)) <= set(new.execute(query))
            for query in ("SELECT * FROM studies", "SELECT * FROM events")
        )

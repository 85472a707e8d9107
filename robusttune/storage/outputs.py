"""Writes reports and exports, but never over a database."""

from __future__ import annotations

from pathlib import Path

from robusttune.storage.connections import LOGS
from robusttune.storage.locks import thread_lock

SQLITE_HEADER = b"SQLite format 3\0"


def write_output(target: Path, data: bytes) -> Path:
    if is_database(target):
        raise ValueError(f"{target} is a database; choose another file to write")
    refuse_log_of_database(target)
    target.write_bytes(data)
    return target


def refuse_log_of_database(target: Path) -> None:
    name = str(target.resolve())
    for ending in *LOGS, "-shm":
        if name.endswith(ending) and is_database(owner := Path(name.removesuffix(ending))):
            raise ValueError(f"{target} is part of the database {owner}; choose another file")


def is_database(path: Path) -> bool:
    if not path.is_file():  # a pipe must not be read from
        return False
    with thread_lock(path.resolve()), path.open("rb") as file:
        return file.read(len(SQLITE_HEADER)) == SQLITE_HEADER

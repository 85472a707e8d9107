"""Writes reports and exports, whole or not at all, and never over somebody's study."""

from __future__ import annotations

import errno
import os
import re
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from robusttune.storage.connections import LOGS
from robusttune.storage.locks import thread_lock

SQLITE_HEADER = b"SQLite format 3\0"
OPTUNA_JOURNAL = re.compile(rb'\{"op_code": ?\d+, ?"worker_id"')
TABLE_ENDINGS = ".csv", ".tsv", ".json", ".jsonl"
PAGE = re.compile(b"<")
# Of any release, and also after a spreadsheet program has saved it.
EXPORT = re.compile(
    rb"(\xef\xbb\xbf)?\W*id\W+state\W+score\W+worker\W+seed\W+is_retest\W"
    rb'|\{\s*"name": .*,\s*"direction": (".*"|\{[^}]*\}),\s*"space": '
)
SNIFFED = 4096  # bytes


def write_page(target: Path, page: str, source: Path | None = None) -> Path:
    return _write(target, page.encode(), source, PAGE)


def write_export(target: Path, data: bytes, source: Path) -> Path:
    return _write(target, data, source, EXPORT)


def _write(target: Path, data: bytes, source: Path | None, own: re.Pattern[bytes]) -> Path:
    """`source` is the file that the data comes from, and `own` how such an output starts."""
    refuse_log_of_database(target)
    if kind := _kind_of_study(start := _start_of(target)):
        raise ValueError(f"{target} is {kind}; choose another file to write")
    if source and source.is_file() and target.exists() and target.samefile(source):
        raise ValueError(f"{target} is the file that is read; choose another to write")
    if target.suffix.lower() in TABLE_ENDINGS and start.strip() and not own.match(start):
        raise ValueError(f"{target} may hold results; delete it, or choose another file to write")
    if target.exists() and not target.resolve().is_file():  # A pipe or a device is not replaced.
        with _naming(target):
            target.write_bytes(data)
    else:
        with replacing(target) as draft:
            draft.write_bytes(data)
    return target


@contextmanager
def replacing(target: Path, mode: int | None = None) -> Iterator[Path]:
    """Give an empty draft, which takes the target's place in one step if the block succeeds.

    A symbolic link is followed. Without a `mode`, an earlier file's mode and owner are kept.
    """
    real = target.resolve()
    with _naming(target), tempfile.TemporaryDirectory(prefix=".draft-", dir=real.parent) as folder:
        earlier = real.stat() if real.exists() else None
        if earlier and not os.access(real, os.W_OK):
            raise PermissionError(errno.EACCES, "it is read-only")
        draft = Path(folder, "draft")
        draft.touch(0o666 if mode is None else mode)
        yield draft
        with draft.open("r+b") as file:
            os.fsync(file.fileno())  # Some file systems report a full disk only now.
        if earlier and mode is None:
            with suppress(OSError):  # Not every file system, and not every user, can do this.
                draft.chmod(earlier.st_mode & 0o777)
                if hasattr(os, "chown"):
                    os.chown(draft, -1, earlier.st_gid)
                    os.chown(draft, earlier.st_uid, -1)
        draft.replace(real)


@contextmanager
def _naming(target: Path) -> Iterator[None]:
    """The system's own error names the draft, or no file at all."""
    try:
        yield
    except OSError as error:
        if error.strerror is None:  # It is one of ours, which names its own file.
            raise
        raise type(error)(error.errno, f"cannot write {target}: {error.strerror}") from error


def _kind_of_study(start: bytes) -> str | None:
    if start.startswith(SQLITE_HEADER):
        return "a database"
    if OPTUNA_JOURNAL.search(start):
        return "an Optuna journal"
    if start.startswith(b"\x80") or b"\0" in start:  # no output of ours is either
        return "no plain text, and may be a pickled study or a workbook"
    return None


def refuse_log_of_database(target: Path) -> None:
    name = str(target.resolve())
    for ending in *LOGS, "-shm":
        if name.endswith(ending) and is_database(owner := Path(name.removesuffix(ending))):
            raise ValueError(f"{target} is part of the database {owner}; choose another file")


def is_database(path: Path) -> bool:
    return _start_of(path).startswith(SQLITE_HEADER)


def _start_of(path: Path) -> bytes:
    if not path.is_file():  # a pipe must not be read from
        return b""
    with thread_lock(path.resolve()), path.open("rb") as file:
        return file.read(SNIFFED)

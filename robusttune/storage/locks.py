"""Locks on a study file that last when the process opens or copies that file.

SQLite's own are POSIX locks, which a process loses as soon as it closes any descriptor of the file.
Linux also has locks that belong to one descriptor, and the two kinds respect each other.
"""

from __future__ import annotations

import errno
import os
import struct
import sys
import threading
import time
import weakref
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

BUSY_SECONDS = 60.0
FLOCK = struct.Struct("hhqqi4x")  # type, whence, start, length, pid


class Span(NamedTuple):
    start: int
    length: int = 1


# SQLite's own: while they are held, nobody removes or resets the log.
FILE_IN_USE, INDEX_IN_USE = Span(2**30 + 2, 510), Span(128)
FILE_ALONE = Span(2**30, 512)  # These are all the bytes that SQLite locks to commit a journal.
QUEUE, TURN = Span(2**31), Span(2**31 + 1)

if sys.platform == "linux":
    import fcntl

    def try_lock(descriptor: int, span: Span, kind: str) -> bool | None:
        """`kind` is "read", "write" or "free". None if there are no such locks here."""
        code = {"read": fcntl.F_RDLCK, "write": fcntl.F_WRLCK, "free": fcntl.F_UNLCK}[kind]
        try:
            fcntl.fcntl(descriptor, fcntl.F_OFD_SETLK, FLOCK.pack(code, os.SEEK_SET, *span, 0))
        except OSError as error:
            return False if error.errno in (errno.EAGAIN, errno.EACCES) else None
        return True

else:

    def try_lock(descriptor: int, span: Span, kind: str) -> bool | None:
        return None


def lock(descriptor: int, span: Span, kind: str) -> bool:
    """Held until the descriptor is closed. False if there are no such locks here."""
    deadline = time.monotonic() + BUSY_SECONDS
    while (taken := try_lock(descriptor, span, kind)) is False:
        if time.monotonic() > deadline:
            raise TimeoutError
        time.sleep(0.001)
    return bool(taken)


@contextmanager
def turn(descriptor: int) -> Iterator[bool]:
    """One robusttune process at a time. The queue keeps a busy one from taking every turn."""
    try:
        taken = lock(descriptor, QUEUE, "write") and lock(descriptor, TURN, "write")
        try_lock(descriptor, QUEUE, "free")
        yield taken
    finally:
        try_lock(descriptor, QUEUE, "free")
        try_lock(descriptor, TURN, "free")


_by_path: weakref.WeakValueDictionary[Path, threading.RLock] = weakref.WeakValueDictionary()
registry_lock = threading.RLock()


def thread_lock(path: Path) -> threading.RLock:
    """Shared by all in this process that open the file."""
    with registry_lock:
        return _by_path.setdefault(path, threading.RLock())

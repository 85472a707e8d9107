"""Which open trials a live `optimize` is running, in this process or another one on the file."""

from __future__ import annotations

import os
import sys
import weakref
from contextlib import suppress
from io import FileIO
from pathlib import Path

from robusttune.storage.locks import Span, try_lock

TRIALS_PER_STUDY = 2**32


class Claims:
    """A claim is a lock on a byte far past the file's end, so it ends with its process."""

    def __init__(self, path: Path | None = None, study: int = 0) -> None:
        self._path, self._first_byte = path, study * TRIALS_PER_STUDY
        self._own: set[int] = set()
        self._file: FileIO | None = None
        _all_claims.add(self)

    def add(self, trial: int) -> None:
        self._own.add(trial)
        self._try(trial, "write")

    def __contains__(self, trial: int) -> bool:
        if trial in self._own:
            return True
        held_elsewhere = self._try(trial, "read") is False
        self._try(trial, "free")
        return held_elsewhere

    def release(self) -> None:
        self._own.clear()
        if self._file:
            self._file.close()
        self._file = None

    __del__ = release

    def _try(self, trial: int, kind: str) -> bool | None:
        if self._path and not self._file and sys.platform == "linux":
            with suppress(OSError):  # the next write says what is wrong with the file
                self._file = FileIO(self._path, "r+")
        if not self._file:
            return None
        return try_lock(self._file.fileno(), Span(self._first_byte + trial), kind)


_all_claims: weakref.WeakSet[Claims] = weakref.WeakSet()


def _release_in_child() -> None:
    for claims in list(_all_claims):
        claims.release()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_release_in_child)

"""One BLAS thread for the tuner's small matrices, where more would only spin."""

from __future__ import annotations

import functools
import os
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

import scipy.linalg  # noqa: F401  (loads SciPy's BLAS, so that the controller finds it)
from threadpoolctl import ThreadpoolController


class _SharedLimit:
    """The limit is process-wide, so the first thread in sets it and the last one out lifts it."""

    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.users = 0
        self.restore = ExitStack()

    def reset_after_fork(self) -> None:
        self.lock, self.users = threading.Lock(), 0
        self.restore.close()


_limit = _SharedLimit()
_controller = functools.cache(ThreadpoolController)
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_limit.reset_after_fork)


@contextmanager
def single_threaded() -> Iterator[None]:
    with _limit.lock:
        if not _limit.users:
            _limit.restore.enter_context(_controller().limit(limits=1, user_api="blas"))
        _limit.users += 1
    try:
        yield
    finally:
        with _limit.lock:
            _limit.users -= 1
            if not _limit.users:
                _limit.restore.close()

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
    """Only the thread that set a limit can lift it, and in most builds it holds for the whole
    process. So one thread at a time sets and lifts it, and the others leave it alone."""

    def __init__(self) -> None:
        self.holder = threading.Lock()
        self.restore = ExitStack()

    def reset_after_fork(self) -> None:
        self.holder = threading.Lock()
        self.restore.close()


_limit = _SharedLimit()
_controller = functools.cache(ThreadpoolController)
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_limit.reset_after_fork)


@contextmanager
def single_threaded() -> Iterator[None]:
    holder = _limit.holder
    if not holder.acquire(blocking=False):
        yield
        return
    try:
        with _limit.restore:
            _limit.restore.enter_context(_controller().limit(limits=1, user_api="blas"))
            yield
    finally:
        holder.release()

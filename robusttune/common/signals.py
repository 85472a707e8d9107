"""Lets a short piece of work end before Ctrl-C takes effect."""

from __future__ import annotations

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType
from typing import Any

# Programs end or time out on these, by a handler that raises.
INTERRUPTIONS = [
    getattr(signal, name)
    for name in ("SIGINT", "SIGTERM", "SIGHUP", "SIGALRM", "SIGBREAK")
    if hasattr(signal, name)
]


@contextmanager
def interruption_deferred() -> Iterator[None]:
    """Run the handler of a signal after the block. A second signal is handled at once.

    A handler can raise between any two steps of Python, even between taking a lock and entering
    the block that would release it.
    """
    if threading.current_thread() is not threading.main_thread():  # Handlers run only there.
        yield
        return
    handlers: dict[int, Any] = {n: h for n in INTERRUPTIONS if callable(h := signal.getsignal(n))}
    waiting: list[int] = []
    is_over = False

    def defer(number: int, frame: FrameType | None) -> None:
        if waiting or is_over:
            handlers[number](number, frame)
        else:
            waiting.append(number)

    try:
        for number in handlers:
            signal.signal(number, defer)
        yield
    finally:
        is_over = True
        for number, handler in handlers.items():
            signal.signal(number, handler)
        for number in waiting:
            handlers[number](number, None)

"""A line to Dask's workers, through its scheduler: they may have no other way to this machine."""

from __future__ import annotations

import importlib
import threading
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Any

from robusttune.optimize.lines import Answerer, Report, accepted

POLL_SECONDS = 2  # after which a waiting worker looks whether the loop is still there
SILENCE_SECONDS = 900.0  # after which it takes the loop's process for dead


@dataclass(frozen=True)
class DaskLine:
    name: str  # of the queue of reports, and of an event that is set while the loop reads it

    @contextmanager
    def connected(self) -> Iterator[Callable[[Report], bool]]:
        dask = importlib.import_module("distributed")
        client, own = dask.get_client(), f"{self.name}-{uuid.uuid4().hex}"
        reports, replies = dask.Queue(self.name, client), dask.Queue(own, client)

        def goes_on(report: Report) -> bool:
            reports.put([own, *report])
            deadline = time.monotonic() + SILENCE_SECONDS
            while time.monotonic() < deadline:
                with suppress(TimeoutError):
                    return accepted(replies.get(timeout=POLL_SECONDS))
                if not dask.Event(self.name, client).is_set():
                    break
            return False

        try:
            yield goes_on
        finally:
            reports.close()
            replies.close()


@contextmanager
def dask_line(client: Any, answer: Answerer) -> Iterator[DaskLine]:
    dask, name = importlib.import_module("distributed"), f"robusttune-{uuid.uuid4().hex}"
    reports, is_open = dask.Queue(name, client), dask.Event(name, client)

    def listen() -> None:
        with suppress(Exception):  # the client was closed, which the loop hears of by itself
            while message := reports.get():
                replies = dask.Queue(message[0], client)
                replies.put(answer(Report(*message[1:])))
                replies.close()

    is_open.set()
    thread = threading.Thread(target=listen, daemon=True)
    thread.start()
    try:
        yield DaskLine(name)
    finally:
        with suppress(Exception):
            if client.status == "running":
                is_open.clear()
                reports.put([])
                thread.join(POLL_SECONDS)
                reports.close()

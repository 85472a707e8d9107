"""A line to processes on this machine: a private socket or pipe, with a key."""

from __future__ import annotations

import json
import secrets
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from multiprocessing import AuthenticationError
from multiprocessing.connection import Client, Listener
from typing import Any

from robusttune.optimize.lines import Answerer, Report, accepted


@dataclass(frozen=True)
class SocketLine:
    address: Any
    key: bytes

    @contextmanager
    def connected(self) -> Iterator[Callable[[Report], bool]]:
        try:
            connection = Client(self.address, authkey=self.key)
        except (OSError, EOFError) as error:
            raise ConnectionError(
                "this worker cannot reach the tuner with its reports; across machines, use Dask "
                f"or the service ({error})"
            ) from None

        def goes_on(report: Report) -> bool:
            connection.send_bytes(json.dumps(report).encode())
            return accepted(json.loads(connection.recv_bytes()))

        with connection:
            yield goes_on


@contextmanager
def socket_line(answer: Answerer) -> Iterator[SocketLine]:
    key, closing = secrets.token_bytes(32), threading.Event()
    listener = Listener(authkey=key, backlog=128)

    def serve(connection: Any) -> None:
        with connection, suppress(OSError, EOFError):
            while True:
                report = Report(*json.loads(connection.recv_bytes()))
                connection.send_bytes(json.dumps(answer(report)).encode())

    def listen() -> None:
        with listener:
            while not closing.is_set():
                with suppress(OSError, EOFError, AuthenticationError):
                    threading.Thread(target=serve, args=(listener.accept(),), daemon=True).start()

    line, thread = SocketLine(listener.address, key), threading.Thread(target=listen, daemon=True)
    thread.start()
    try:
        yield line
    finally:
        closing.set()
        with suppress(OSError):
            Client(line.address).close()  # wakes the thread
        thread.join(1)

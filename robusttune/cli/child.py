"""A running program: its output as it comes, and a gentle end for it and all that it started."""

from __future__ import annotations

import subprocess
import threading
import time
from collections.abc import Callable
from typing import IO

from robusttune.cli.process_group import ProcessGroup

KEPT_OUTPUT = 2000  # bytes
LATE_OUTPUT_SECONDS = 1.0  # a process that it left behind may hold the pipe open for ever
PIECE, PIECES_IN_A_PIPE = 2**16, 16  # a pipe holds 1 MiB at most


class Child:
    """Pipes, not files: a program that opens /dev/stdout would empty a file."""

    def __init__(
        self,
        arguments: list[str],
        environment: dict[str, str],
        on_output: Callable[[bytes], None],
        merged: bool,
    ) -> None:
        """With `merged`, standard error goes to `on_output` too, in the order of writing."""
        self._group = ProcessGroup(
            arguments,
            bufsize=0,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT if merged else subprocess.PIPE,
            env=environment,
        )
        self._process = self._group.leader
        assert self._process.stdout is not None
        self.output = _Stream(self._process.stdout, on_output)
        self.errors = _Stream(self._process.stderr) if self._process.stderr else self.output
        self._asked_at: float | None = None

    def wait(self, timeout: float | None) -> int | None:
        """The exit code; None if time ran out."""
        return self._group.wait_for_leader(timeout)

    def is_running(self) -> bool:
        return self._process.poll() is None

    def ask_to_end(self) -> None:
        if self._asked_at is None:  # to many programs, a second signal means "skip the clean-up"
            self._asked_at = time.monotonic()
            self._group.ask_to_end()

    def end(self, grace: float) -> None:
        """Whatever is left of its process group `grace` seconds after the asking is killed."""
        self.ask_to_end()
        assert self._asked_at is not None
        try:
            while time.monotonic() < self._asked_at + grace and self._group.has_members():
                time.sleep(0.02)
        finally:
            self.kill()
            self._process.wait()

    def kill(self) -> None:
        self._group.kill()

    def finish_reading(self) -> None:
        deadline = time.monotonic() + LATE_OUTPUT_SECONDS
        for stream in self.output, self.errors:
            stream.finish(deadline)


class _Stream:
    def __init__(self, pipe: IO[bytes], on_data: Callable[[bytes], None] | None = None) -> None:
        self._pipe, self._on_data = pipe, on_data
        self._tail, self._pieces = b"", 0
        self._taking = threading.Lock()
        self._thread = threading.Thread(target=self._drain, daemon=True)
        self._thread.start()

    @property
    def tail(self) -> str:
        return self._tail.decode(errors="replace").strip()

    def finish(self, deadline: float) -> None:
        """Past the deadline it goes on while data is coming, so a busy machine cuts nothing off."""
        self._thread.join(max(deadline - time.monotonic(), 0))
        for _ in range(PIECES_IN_A_PIPE):
            with self._taking:
                before = self._pieces
            self._thread.join(0.05)
            if self._pieces == before:
                break
        with self._taking:
            self._on_data = None

    def _drain(self) -> None:
        with self._pipe:
            while data := self._pipe.read(PIECE):
                with self._taking:
                    self._tail = (self._tail + data)[-KEPT_OUTPUT:]
                    self._pieces += 1
                    if self._on_data:
                        self._on_data(data)

"""A program and all that it starts: a session on POSIX, and a job object on Windows."""

from __future__ import annotations

import os
import re
import shutil
import signal
import subprocess
import sys
import time
from contextlib import suppress
from typing import Any

if sys.platform != "win32":

    class ProcessGroup:
        def __init__(self, arguments: list[str], **options: Any) -> None:
            self.leader = subprocess.Popen(arguments, start_new_session=True, **options)

        def wait_for_leader(self, timeout: float | None) -> int | None:
            with suppress(subprocess.TimeoutExpired):
                return self.leader.wait(timeout)
            return None

        def ask_to_end(self) -> None:
            self._signal(signal.SIGTERM)

        def kill(self) -> None:
            self._signal(signal.SIGKILL)

        def has_members(self) -> bool:
            return self.leader.poll() is None or self._signal(0)

        def _signal(self, number: int) -> bool:
            with suppress(ProcessLookupError, PermissionError):  # macOS: only zombies are left
                os.killpg(self.leader.pid, number)
                return True
            return False

else:
    import ctypes
    import weakref
    from ctypes import wintypes

    POLL_SECONDS = 0.1
    ACCOUNTING, ACTIVE_PROCESSES = 1, 10  # JOBOBJECT_BASIC_ACCOUNTING_INFORMATION, and its DWORD
    kernel = ctypes.WinDLL("kernel32")
    kernel.CreateJobObjectW.restype = wintypes.HANDLE

    class ProcessGroup:
        def __init__(self, arguments: list[str], **options: Any) -> None:
            # By itself, Windows would look beside the base Python before the environment's PATH.
            program = shutil.which(arguments[0]) or arguments[0]
            check_batch_arguments(program, arguments[1:])
            self._job = wintypes.HANDLE(kernel.CreateJobObjectW(None, None))
            weakref.finalize(self, kernel.CloseHandle, self._job)
            self.leader = subprocess.Popen(
                [program, *arguments[1:]],
                creationflags=subprocess.CREATE_NEW_PROCESS_GROUP,
                **options,
            )
            handle = wintypes.HANDLE(self.leader._handle)  # type: ignore[attr-defined]
            kernel.AssignProcessToJobObject(self._job, handle)

        def wait_for_leader(self, timeout: float | None) -> int | None:
            """In short waits, since Ctrl-C interrupts none."""
            start = time.monotonic()
            while self.leader.poll() is None:
                if timeout is not None and time.monotonic() - start >= timeout:
                    return None
                with suppress(subprocess.TimeoutExpired):
                    self.leader.wait(POLL_SECONDS)
            return self.leader.returncode

        def ask_to_end(self) -> None:
            """It takes a console. Without one, `os.kill` would raise a SystemError in 3.11."""
            if not self.has_members():  # its number may be another group's by now
                return
            if not kernel.GenerateConsoleCtrlEvent(signal.CTRL_BREAK_EVENT, self.leader.pid):
                self.kill()

        def kill(self) -> None:
            kernel.TerminateJobObject(self._job, 1)
            self.leader.kill()

        def has_members(self) -> bool:
            counts = (wintypes.DWORD * 12)()
            kernel.QueryInformationJobObject(
                self._job, ACCOUNTING, counts, ctypes.sizeof(counts), None
            )
            return self.leader.poll() is None or bool(counts[ACTIVE_PROCESSES])


def check_batch_arguments(program: str, arguments: list[str]) -> None:
    """Windows hands a batch file's arguments to cmd.exe, for which no quoting is safe."""
    if program.lower().rstrip(". ").endswith((".bat", ".cmd")):
        for argument in arguments:
            if re.search(r'[&|<>^%!"\r\n]', argument):
                raise ValueError(
                    f"cmd.exe would not pass {argument!r:.60} to {program} as text; run the "
                    "program itself, or read the value from ROBUSTTUNE_PARAMS"
                )

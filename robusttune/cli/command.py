"""A program as an objective: parameters in, a score out. No shell is involved."""

from __future__ import annotations

import io
import json
import os
import re
import shutil
import signal
import subprocess
import tempfile
import threading
from contextlib import suppress
from typing import IO, Any

import robusttune as rt
from robusttune.definitions import encode_value

NUMBER = r"[-+]?(?:(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?|(?i:nan|inf(?:inity)?)\b)"
COLOUR = re.compile(r"\x1b\[[0-9;?]*[A-Za-z]")
LONE_PLACEHOLDER = re.compile(r"(?:-*[\w.-]+=)?\{([A-Za-z_][\w.-]*)\}")
KEPT_STDERR = 2000  # bytes
LONGEST_LINE = 2**20
PRIVATE = ("ROBUSTTUNE_TOKEN", "ROBUSTTUNE_ADMIN_TOKEN", "ROBUSTTUNE_PARAM_")


class CommandFailed(Exception):
    pass


class Command:
    def __init__(
        self, words: list[str], names: list[str], metric: str | None, timeout: float | None
    ) -> None:
        known = list(dict.fromkeys([*names, "seed", "trial"]))
        self._placeholder = re.compile(rf"\{{({'|'.join(map(re.escape, known))})\}}")
        for word in words:
            if (lone := LONE_PLACEHOLDER.fullmatch(word)) and lone[1] not in known:
                raise ValueError(
                    f"the command has {{{lone[1]}}}, which is none of {', '.join(known)}"
                )
        if not self._placeholder.search(words[0]) and not shutil.which(words[0]):
            raise ValueError(f"cannot run {words[0]!r}: no such program, or it is not executable")
        self._words, self._names, self._timeout = words, names, timeout
        self._metric = None if metric is None else _compile_metric(metric)
        self._lock, self._stopped = threading.Lock(), False
        self._children: set[subprocess.Popen[bytes]] = set()

    def __call__(self, trial: rt.Trial) -> float:
        # Files, not pipes: a grandchild that outlives the program would hold a pipe open.
        with tempfile.TemporaryFile() as stdout, tempfile.TemporaryFile() as stderr:
            problem = self._run(trial, stdout, stderr)
            if problem is None:
                score = self._score(stdout)
                if score is None and self._metric:  # where logging goes by default
                    score = self._score(stderr)
                if score is not None:
                    return score
                problem = (
                    "no output matched --metric"
                    if self._metric
                    else "no line of output was a number"
                )
            stderr.seek(max(stderr.seek(0, os.SEEK_END) - KEPT_STDERR, 0))
            raise CommandFailed(
                f"{problem}\n{stderr.read(KEPT_STDERR).decode(errors='replace')}".strip()
            )

    def stop(self) -> None:
        """End every running program, and start no more."""
        with self._lock:
            self._stopped = True
            for child in self._children:
                _kill_group(child)

    def _run(self, trial: rt.Trial, stdout: IO[bytes], stderr: IO[bytes]) -> str | None:
        """What went wrong, if anything did."""
        with self._lock:
            if self._stopped:
                return "stopped"
            child = subprocess.Popen(
                self._arguments(trial),
                stdin=subprocess.DEVNULL,
                stdout=stdout,
                stderr=stderr,
                env=_environment(trial),
                start_new_session=True,
            )
            self._children.add(child)
        try:
            code = child.wait(self._timeout)
        except subprocess.TimeoutExpired:
            return f"timed out after {self._timeout:g} s"
        finally:
            if child.poll() is None:
                _kill_group(child)
                child.wait()
            with self._lock:
                self._children.discard(child)
        if code < 0:
            return f"killed by signal {-code}"
        return f"exit code {code}" if code else None

    def _arguments(self, trial: rt.Trial) -> list[str]:
        """A word with an inactive parameter is dropped, and so is the flag that it belongs to."""
        own = {"seed": trial.seed, "trial": trial.id}
        values = {
            name: value for name, value in own.items() if name not in self._names
        } | trial.params
        arguments: list[str] = []
        previous = ""
        for word in self._words:
            if all(name in values for name in self._placeholder.findall(word)):
                arguments.append(self._placeholder.sub(lambda found: _text(values[found[1]]), word))
            elif self._placeholder.fullmatch(word) and re.fullmatch(r"--?\w[\w.-]*", previous):
                arguments.pop()
            previous = word
        return arguments

    def _score(self, output: IO[bytes]) -> float | None:
        output.seek(0)
        lines = io.TextIOWrapper(output, "utf-8", "replace")
        found = None
        while line := lines.readline(LONGEST_LINE):
            line = COLOUR.sub("", line).strip()
            if self._metric:
                found = [found, *(match[1] for match in self._metric.finditer(line))][-1]
            elif len(line) < 400 and re.fullmatch(NUMBER, line):
                found = line
        lines.detach()
        try:
            return None if found is None else float(found)
        except ValueError:
            raise CommandFailed(f"--metric captured {found!r:.60}, which is not a number") from None


def _compile_metric(metric: str) -> re.Pattern[str]:
    """A pattern with no group is a label: the number after it is the score."""
    try:
        pattern = re.compile(metric)
        return (
            pattern if pattern.groups else re.compile(rf"(?<!\w)(?:{metric})[\s\"':=]*({NUMBER})")
        )
    except re.error as error:
        raise ValueError(f"--metric is not a valid regular expression: {error}") from None


def _text(value: Any) -> str:
    return value if isinstance(value, str) else json.dumps(value)


def _environment(trial: rt.Trial) -> dict[str, str]:
    environment = {
        name: value for name, value in os.environ.items() if not name.startswith(PRIVATE)
    }
    for name, value in trial.params.items():
        environment["ROBUSTTUNE_PARAM_" + re.sub(r"\W", "_", name).upper()] = _text(value)
    params = json.dumps({name: encode_value(value) for name, value in trial.params.items()})
    return environment | {
        "ROBUSTTUNE_PARAMS": params,
        "ROBUSTTUNE_SEED": str(trial.seed),
        "ROBUSTTUNE_TRIAL": str(trial.id),
    }


def _kill_group(child: subprocess.Popen[bytes]) -> None:
    with suppress(ProcessLookupError):
        if hasattr(os, "killpg"):
            os.killpg(child.pid, signal.SIGKILL)
        else:
            child.kill()

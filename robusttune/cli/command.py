"""A program as an objective: parameters in, a score out. No shell is involved."""

from __future__ import annotations

import json
import logging
import math
import os
import re
import shutil
import threading
import time
from collections.abc import Iterable

import robusttune as rt
from robusttune.cli.child import Child
from robusttune.cli.placeholders import Template, as_text
from robusttune.definitions import encode_value
from robusttune.readers.training_log import LogReader, finders_for

PRIVATE = ("ROBUSTTUNE_TOKEN", "ROBUSTTUNE_ADMIN_TOKEN", "ROBUSTTUNE_PARAM_")
GRACE_SECONDS = 10.0
# A scheduler signals a job's processes one by one, so ours may come after the program's.
ENDING_CODES = {code for number in (1, 2, 15) for code in (-number, 128 + number)}  # HUP, INT, TERM
WAIT_AFTER_SIGNAL, WAIT_AFTER_ERROR = 3.0, 0.2  # seconds

logger = logging.getLogger("robusttune")


class CommandFailed(Exception):
    """Fails the trial."""


class NoScoreEver(BaseException):
    """Ends the study, and withdraws the trial: the fault is in the command, not the parameters."""


class Command:
    def __init__(
        self,
        words: list[str],
        names: Iterable[str],
        metric: str | None,
        timeout: float | None,
        grace: float = GRACE_SECONDS,
    ) -> None:
        self.template = Template(words, names)
        if self.template.is_fixed(words[0]) and not shutil.which(words[0]):
            raise ValueError(f"cannot run {words[0]!r}: no such program, or it is not executable")
        self._metric, self._finders = metric, finders_for(metric)
        self._timeout, self._grace = timeout, grace
        self._lock, self._stopped = threading.Lock(), False
        self._children: set[Child] = set()
        self._has_matched = self._has_warned = False
        self._unit: str | None = None

    def __call__(self, trial: rt.Trial) -> float:
        log = LogReader(self._finders)
        child, code = self._run(trial, log)
        if self._was_interrupted(code):
            raise KeyboardInterrupt  # whatever it printed, it did not run to its end
        if code == 0:
            return self._score(log, child)
        if code is None:
            problem = f"timed out after {self._timeout:g} s"
        else:
            problem = f"killed by signal {-code}" if code < 0 else f"exit code {code}"
        raise CommandFailed(f"{problem}\n{child.errors.tail}".strip())

    def interrupt(self) -> None:
        """Start no more programs, and ask the running ones to end. Safe in a signal handler."""
        self._stopped = True
        for child in list(self._children):
            child.ask_to_end()

    def stop(self) -> None:
        """End every running program. Ctrl-C cuts the grace short."""
        with self._lock:
            self.interrupt()
            children = list(self._children)
        try:
            for child in children:
                child.end(self._grace)
        except KeyboardInterrupt:
            for child in children:
                child.kill()
            raise

    def _run(self, trial: rt.Trial, log: LogReader) -> tuple[Child, int | None]:
        with self._lock:
            if self._stopped:
                raise KeyboardInterrupt
            # Logging goes to standard error by default, so a metric is looked for there too.
            merged = self._metric is not None
            child = Child(self.template.fill(trial), _environment(trial), log.feed, merged)
            self._children.add(child)
        code = child.wait(self._timeout)  # if this is interrupted, `stop` ends the child
        if code is None:
            child.end(self._grace)
        with self._lock:
            self._children.discard(child)
        child.finish_reading()
        return child, code

    def _was_interrupted(self, code: int | None) -> bool:
        wait = WAIT_AFTER_SIGNAL if code in ENDING_CODES else WAIT_AFTER_ERROR if code else 0
        deadline = time.monotonic() + wait
        while not self._stopped and time.monotonic() < deadline:
            time.sleep(0.02)
        return self._stopped

    def _score(self, log: LogReader, child: Child) -> float:
        reading = log.last()
        if reading is None:
            raise self._no_match(child)
        self._has_matched = True
        if reading.value is None:
            raise CommandFailed(f"the score's last value is no single number: {reading.line}")
        number, unit, _ = reading.value
        if not math.isfinite(number):
            return number
        if self._unit is None:
            self._unit = unit
        if unit != self._unit:
            raise CommandFailed(
                f"the score is in {unit or 'no unit'}, but earlier ones were in "
                f"{self._unit or 'none'}: {reading.line}"
            )
        if self._metric is None and log.later_number and not self._has_warned:
            self._has_warned = True
            logger.warning(
                "warning: the score is taken from the line %r, although %r comes later; "
                "if the score is there, name it with --metric",
                reading.line,
                log.later_number,
            )
        return number

    def _no_match(self, child: Child) -> BaseException:
        problem = "no line of output was a number"
        if self._metric:
            problem = f"no output matched --metric {self._metric!r}, as a whole label"
        ends = dict.fromkeys(filter(None, (child.output.tail, child.errors.tail)))
        shown = "\n".join(["The output ends with:", *ends]) if ends else "It printed nothing."
        return (CommandFailed if self._has_matched else NoScoreEver)(f"{problem}. {shown}")


def _environment(trial: rt.Trial) -> dict[str, str]:
    # Or Python would hold back what it prints, and an early line could come after a late one.
    environment = {"PYTHONUNBUFFERED": "1"} | {
        name: value for name, value in os.environ.items() if not name.startswith(PRIVATE)
    }
    for name, value in trial.params.items():
        environment["ROBUSTTUNE_PARAM_" + re.sub(r"\W", "_", name).upper()] = as_text(value)
    params = json.dumps({name: encode_value(value) for name, value in trial.params.items()})
    return environment | {
        "ROBUSTTUNE_PARAMS": params,
        "ROBUSTTUNE_SEED": str(trial.seed),
        "ROBUSTTUNE_TRIAL": str(trial.id),
    }

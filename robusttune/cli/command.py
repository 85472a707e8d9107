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
from collections.abc import Callable, Collection, Generator, Iterable, Mapping

import robusttune as rt
from robusttune.cli.child import Child
from robusttune.cli.formats import as_text
from robusttune.cli.metric import CommandFailed, Metric, WrongCommand
from robusttune.cli.placeholders import Template
from robusttune.cli.printed import PrintedValues
from robusttune.cli.score_line import ScoreLine
from robusttune.common.markup import counted
from robusttune.common.signals import interruption_deferred
from robusttune.readers.training_log import LogReader, Reading

PRIVATE = ("ROBUSTTUNE_TOKEN", "ROBUSTTUNE_ADMIN_TOKEN", "ROBUSTTUNE_PARAM_")
GRACE_SECONDS = 10.0
# A scheduler signals a job's processes one by one, so ours may come after the program's.
ENDING_CODES = {code for number in (1, 2, 15) for code in (-number, 128 + number)}  # HUP, INT, TERM
ENDING_CODES.add(0xC000013A)  # Windows' STATUS_CONTROL_C_EXIT
WAIT_AFTER_SIGNAL, WAIT_AFTER_ERROR = 3.0, 0.2  # seconds

Printed = float | dict[str, float | None]

logger = logging.getLogger("robusttune")


class Command:
    """`metrics` are by the name of a measure. A trial may lack the `optional` ones."""

    def __init__(
        self,
        words: list[str],
        names: Iterable[str],
        metrics: Mapping[str, str | None],
        timeout: float | None,
        grace: float = GRACE_SECONDS,
        optional: Collection[str] = (),
    ) -> None:
        self.template = Template(words, names)
        if self.template.is_fixed(words[0]) and not shutil.which(words[0]):
            raise ValueError(f"cannot run {words[0]!r}: no such program, or it is not executable")
        self._metrics = {name: Metric(text) for name, text in metrics.items()}
        self._is_labelled = any(metrics.values())
        self._optional = optional
        self._timeout, self._grace = timeout, grace
        self._lock, self._stopped = threading.Lock(), False
        self._children: set[Child] = set()
        self._score_line = ScoreLine()
        self._unrecorded: set[str] = set()
        self._has_fitted = False  # whether a whole run has printed each measure once a step

    def __call__(self, trial: rt.Trial) -> Printed:
        logs = {name: LogReader(metric.finders) for name, metric in self._metrics.items()}

        def feed(data: bytes) -> None:
            for log in logs.values():
                log.feed(data)

        child = self._start(trial, feed)
        self._finish(child, child.wait(self._timeout))  # if interrupted, `stop` ends the child
        result = {name: self._last_value(name, log, child) for name, log in logs.items()}
        first, *others = result.values()
        if others or first is None:
            return result
        self._check_line(trial, first, child, has_steps=False)
        return first

    def _check_line(self, trial: rt.Trial, score: Printed, child: Child, has_steps: bool) -> None:
        if isinstance(score, float) and not self._is_labelled:
            self._score_line.check(trial, score, child, has_steps=has_steps)

    def _last_value(self, name: str, log: LogReader, child: Child) -> float | None:
        metric, reading = self._metrics[name], log.last()
        try:
            if not reading:
                raise self._no_match(metric, child)
            return metric.number(reading)
        except CommandFailed as error:
            if name not in self._optional:
                raise
            if name not in self._unrecorded:
                self._unrecorded.add(name)
                logger.warning("warning: %s is not recorded: %s", name, error)
            return None

    def by_step(self, trial: rt.Trial, steps: int) -> Generator[Printed, None, None]:
        """Each step's values as they are printed. Closing this ends the program.

        The last step is held back until the program has exited, so that it can save its work. An
        optional measure is read once, at the end.
        """
        finders = {n: m.finders for n, m in self._metrics.items() if n not in self._optional}
        printed = PrintedValues(finders)
        logs = {name: LogReader(self._metrics[name].finders) for name in self._optional}

        def feed(data: bytes) -> None:
            printed.feed(data)
            for log in logs.values():
                log.feed(data)

        child = self._start(trial, feed)
        deadline = time.monotonic() + (self._timeout or math.inf)
        try:
            while time.monotonic() < deadline and child.is_running():
                self._refuse_excess(printed.counts, steps)
                yield from (self._result(step) for step in printed.take(steps - 1, wait=True))
            self._finish(child, child.wait(0))
            self._refuse_excess(printed.counts, steps)
            printed.end(steps)
            self._check_counts(printed.counts, child)
            kept = {name: self._last_value(name, log, child) for name, log in logs.items()}
            self._check_line(trial, self._result(printed.last()), child, has_steps=True)
            rest = printed.take(steps)
            yield from (self._result(step, kept if step is rest[-1] else {}) for step in rest)
        finally:
            if child in self._children:
                child.end(self._grace)
                self._children.discard(child)

    def _result(
        self, readings: Mapping[str, Reading], kept: Mapping[str, float | None] | None = None
    ) -> Printed:
        values = {name: self._metrics[name].number(one) for name, one in readings.items()}
        return {**values, **(kept or {})} if len(self._metrics) > 1 else next(iter(values.values()))

    def _refuse_excess(self, counts: dict[str, int], steps: int) -> None:
        """Until a run has ended within `steps`, nothing shows that this program ever ends."""
        name = max(counts, key=counts.__getitem__)
        if counts[name] > steps + 1 and not self._has_fitted:  # One more may be a summary.
            raise WrongCommand(
                f"the program printed {self._metrics[name].text or 'a score'} {counts[name]} "
                f"times, but --steps is {steps}. Print it once a step, or let --metric match only "
                "one line of each; or raise --steps, under another --name if the study is stored"
            )

    def _check_counts(self, counts: dict[str, int], child: Child) -> None:
        rarest, commonest = min(counts, key=counts.__getitem__), max(counts, key=counts.__getitem__)
        if not counts[rarest]:
            raise self._no_match(self._metrics[rarest], child)
        if counts[commonest] > counts[rarest] + (counts[rarest] > 1):  # but a summary
            raise (CommandFailed if self._has_fitted else WrongCommand)(
                f"the program printed {rarest} {counted(counts[rarest], 'time')}, and {commonest} "
                "more often; with --steps, it must print every objective and limit once a step"
            )
        self._has_fitted = True

    def interrupt(self) -> None:
        """Start no more programs, and ask the running ones to end. Safe in a signal handler."""
        self._stopped = True
        for child in list(self._children):
            child.ask_to_end()

    def kill(self) -> None:
        """Cut the running programs' grace short. Safe in a signal handler."""
        for child in list(self._children):
            child.kill()

    def stop(self) -> None:
        """End every running program."""
        with self._lock:
            self.interrupt()
            children = list(self._children)
        for child in children:
            child.end(self._grace)

    def _start(self, trial: rt.Trial, on_output: Callable[[bytes], None]) -> Child:
        with interruption_deferred(), self._lock:  # Or a program could start and stay unknown.
            if self._stopped:
                raise KeyboardInterrupt
            # Logging goes to standard error by default, so a metric is looked for there too.
            merged = self._is_labelled
            child = Child(self.template.fill(trial), _environment(trial), on_output, merged)
            self._children.add(child)
        return child

    def _finish(self, child: Child, code: int | None) -> None:
        """Raises unless it exited well. No code means that its time ran out."""
        was_interrupted = self._was_interrupted(code)
        if code is None or was_interrupted:  # What it started may outlive a program that ends.
            child.end(self._grace)
        with self._lock:
            self._children.discard(child)
        child.finish_reading()
        if was_interrupted or self._stopped:
            raise KeyboardInterrupt  # whatever it printed, it did not run to its end
        if code == 0:
            return
        if code is None:
            problem = f"timed out after {self._timeout:g} s"
        else:
            problem = f"killed by signal {-code}" if code < 0 else f"exit code {code}"
        raise CommandFailed(f"{problem}\n{child.errors.tail}".strip())

    def _was_interrupted(self, code: int | None) -> bool:
        wait = WAIT_AFTER_SIGNAL if code in ENDING_CODES else WAIT_AFTER_ERROR if code else 0
        deadline = time.monotonic() + wait
        while not self._stopped and time.monotonic() < deadline:
            time.sleep(0.02)
        return self._stopped

    def _no_match(self, metric: Metric, child: Child) -> BaseException:
        problem = "no line of output was a number"
        if metric.text:
            problem = f"no output matched --metric {metric.text!r}, as a whole label"
        ends = dict.fromkeys(filter(None, (child.output.tail, child.errors.tail)))
        shown = "\n".join(["The output ends with:", *ends]) if ends else "It printed nothing."
        return (CommandFailed if metric.has_matched else WrongCommand)(f"{problem}. {shown}")


def _environment(trial: rt.Trial) -> dict[str, str]:
    from robusttune.storage.definitions import encode_value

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

"""One trial on a worker, and what is sent back."""

from __future__ import annotations

import os
import pickle
import socket
import sys
import traceback
import uuid
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from robusttune.common.checks import as_step
from robusttune.measures import Measure, MeasureError, Result, as_result, split
from robusttune.optimize.lines import Line, Report
from robusttune.results import LONGEST_ERROR, Trial

Objective = Callable[[Trial], Any]


class ScoreError(TypeError):
    """The objective gave something that is neither a score nor a dict of measures."""


class Failure:
    """An exception in a form that always pickles. One that does not would break the executor."""

    def __init__(self, error: BaseException) -> None:
        self._error: BaseException | None = error
        self._pickled, self._trace = b"", ""
        self.is_bad_result = isinstance(error, MeasureError | ScoreError)
        try:
            text = str(error)
        except Exception:
            text = "(its message cannot be printed)"
        self.message = f"{type(error).__name__}: {text}"[-LONGEST_ERROR:]

    def error(self) -> BaseException:
        """The exception itself if it survived the trip, else a RuntimeError with its message."""
        if self._error is None:
            try:
                self._error = pickle.loads(self._pickled)
            except Exception:
                self._error = RuntimeError(self.message)
            self._error.add_note(f"On the worker:\n{self._trace}")
        return self._error

    def __getstate__(self) -> dict[str, Any]:
        state = vars(self) | {"_error": None}
        if self._error is not None:
            state["_trace"] = "".join(traceback.format_exception(self._error))
            with suppress(Exception):  # cloudpickle, which Dask loads, also sends local classes
                state["_pickled"] = sys.modules.get("cloudpickle", pickle).dumps(self._error)
        return state


@dataclass(frozen=True)
class Outcome:
    score: Result
    failure: Failure | None
    worker: str | None
    was_closed: bool = False  # it was told not to go on, so there is nothing more to tell
    returned_none: bool = False  # unlike NaN, that is often a forgotten `return`


def this_process() -> str:
    return f"{socket.gethostname()}:{os.getpid()}"


def evaluate(
    objective: Objective,
    trial: Trial,
    measures: list[Measure],
    caller: str,
    attempt: str,
    line: Line | None,
) -> Outcome:
    """Runs on the worker. `attempt` is unique, or Dask would answer a rerun from its cache."""
    worker = _worker_name(caller)
    try:
        result = objective(trial)
        if isinstance(result, Iterator):
            return _follow(result, trial, measures, worker, line)
        return Outcome(_checked(result, measures), None, worker, returned_none=result is None)
    except Exception as error:
        return Outcome(None, Failure(error), worker)


def _checked(told: Any, measures: list[Measure]) -> Result:
    try:
        result = as_result(told)
    except TypeError as error:
        raise ScoreError(error) from None
    split(result, measures)
    return result


def _follow(
    scores: Iterator[Any],
    trial: Trial,
    measures: list[Measure],
    worker: str | None,
    line: Line | None,
) -> Outcome:
    """A run that ends by itself has the score that it returns, or else its last."""
    try:
        if line is None:
            raise TypeError(
                "an objective that yields needs a study with steps=, a full run's length"
            )
        execution, step, score = uuid.uuid4().hex, 0.0, None
        with line.connected() as goes_on:
            while True:
                try:
                    item = next(scores)
                except StopIteration as end:
                    if score is None and end.value is None:
                        raise ValueError("the objective ended without yielding a score") from None
                    return Outcome(
                        score if end.value is None else _checked(end.value, measures), None, worker
                    )
                step, value = (
                    item if isinstance(item, tuple) and len(item) == 2 else (step + 1, item)
                )
                step, score = as_step(step), _checked(value, measures)
                if not goes_on(Report(trial.id, step, score, worker, execution)):
                    return Outcome(None, None, worker, was_closed=True)
    finally:
        if close := getattr(scores, "close", None):
            close()


def _worker_name(caller: str) -> str | None:
    """Threads of the caller's own process are no separate workers."""
    if dask := sys.modules.get("distributed"):
        with suppress(ValueError):  # raised outside a Dask worker
            return str(dask.get_worker().name)
    return None if this_process() == caller else this_process()

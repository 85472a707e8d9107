"""The loop's end of the lines: hands reports to the tuner, from any thread."""

from __future__ import annotations

import threading

from robusttune.optimize.ask_tell import AskTell
from robusttune.optimize.lines import Reply, Report


class Relay:
    def __init__(self, tuner: AskTell, worker: str | None) -> None:
        self._tuner, self._worker = tuner, worker
        self._lock, self._is_closed = threading.Lock(), False
        self._latest: dict[int, Report] = {}  # of each trial that goes on
        self.trouble: Exception | None = None  # with the study's file or server

    def __call__(self, report: Report) -> Reply:
        with self._lock:
            if self._is_closed or self.trouble:
                return False
            latest = self._latest.get(report.trial)
            if latest and latest.execution != report.execution and report.step <= latest.step:
                return True  # Dask lost its worker, and the new run has not caught up
            try:
                goes_on = self._tuner.tell_step(*report[:3], worker=self._worker or report.worker)
            except ValueError as refusal:
                return str(refusal)
            except Exception as error:
                self.trouble = error
                return False
            if goes_on:
                self._latest[report.trial] = report
            else:
                self._latest.pop(report.trial, None)
            return goes_on

    def was_going_on(self, trial: int) -> bool:
        """Also true of a run from 0 that is complete for now, a step before the end."""
        return trial in self._latest

    def close(self) -> None:
        """Every run is told to end at its next report."""
        self._is_closed = True
        with self._lock:  # a report that is on its way gets there first
            self._latest.clear()

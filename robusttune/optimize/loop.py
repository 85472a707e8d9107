"""Keeps every worker busy: a new trial starts as soon as any one ends."""

from __future__ import annotations

import logging
import threading
import time
from collections.abc import Callable
from concurrent.futures import CancelledError, Executor, Future
from contextlib import suppress
from queue import Empty, SimpleQueue

from robusttune.optimize.ask_tell import AskTell
from robusttune.optimize.executors import Objective, Outcome, evaluate, this_process
from robusttune.optimize.progress import progress_bar
from robusttune.results import LONGEST_ERROR, Trial

HOPELESS_AFTER = 8  # trials that all raised: the objective is broken, not unlucky
RECOUNT_SECONDS = 1.0  # how often the executor's size is looked at

logger = logging.getLogger("robusttune")


class Loop:
    def __init__(
        self,
        tuner: AskTell,
        objective: Objective,
        n_trials: int | None,
        timeout: float,
        worker: str | None,
    ) -> None:
        self._tuner, self._objective, self._worker = tuner, objective, worker
        self._own_budget, self._study_budget = n_trials, tuner.n_trials
        self._end = time.monotonic() + timeout
        self._open: dict[int, Future[Outcome] | None] = {}
        self._done: SimpleQueue[int] = SimpleQueue()
        self._ended = 0
        self._first_errors: list[BaseException] = []

    def run(self, executor: Executor, width: Callable[[], int], progress: bool | None) -> None:
        total = self._study_budget if self._own_budget is None else self._own_budget
        stop = threading.Event()
        threading.Thread(target=self._renew_leases, args=(stop,), daemon=True).start()
        try:
            with progress_bar(total, progress) as show:
                self._keep_busy(executor, width, total, show)
        finally:
            stop.set()
            self._wind_up()
        if self._first_errors and len(self._first_errors) == self._tuner.n_finished:
            raise self._first_errors[0]  # a budget too small to reach HOPELESS_AFTER

    def _keep_busy(
        self,
        executor: Executor,
        width: Callable[[], int],
        total: int | None,
        show: Callable[[int], None],
    ) -> None:
        slots, counted = width(), time.monotonic()
        while True:
            finished = self._tuner.n_finished if self._own_budget is None else self._ended
            show(finished)
            now = time.monotonic()
            if now - counted > RECOUNT_SECONDS:
                slots, counted = width(), now
            wanted = now < self._end and (total is None or finished + len(self._open) < total)
            if wanted and len(self._open) < slots and self._done.empty():
                self._start(executor, self._tuner.ask(self._worker))
            elif self._open:
                with suppress(Empty):
                    self._finish(self._done.get(timeout=RECOUNT_SECONDS))
                if len(self._first_errors) >= HOPELESS_AFTER:
                    raise self._first_errors[0]
            else:
                return

    def _start(self, executor: Executor, trial: Trial) -> None:
        number = trial.id
        self._open[number] = None
        future = self._open[number] = executor.submit(
            evaluate, self._objective, trial, this_process()
        )
        future.add_done_callback(lambda _: self._done.put(number))

    def _finish(self, number: int) -> None:
        future = self._open[number]
        assert future is not None
        try:
            score, error, worker = future.result()
        except (Exception, CancelledError) as lost:  # the worker died, or could not load the task
            score, error, worker = None, lost, None
        message = None if error is None else f"{type(error).__name__}: {error}"[-LONGEST_ERROR:]
        try:
            self._tuner.tell(number, score, worker=self._worker or worker, error=message)
        except ValueError as refusal:  # someone else retracted or told it meanwhile
            logger.warning("the score %s was not recorded: %s", score, refusal)
        del self._open[number]
        if error is not None:
            logger.warning("trial %d failed: %s", number, message)
            if len(self._first_errors) == self._ended:
                self._first_errors.append(error)
        self._ended += 1

    def _wind_up(self) -> None:
        """After an interruption, keep what has finished and withdraw the rest."""
        for number, future in list(self._open.items()):
            # A second error must not hide the first; an abandoned trial's lease runs out anyway.
            with suppress(Exception):
                if future and future.done() and not future.cancelled() and not future.exception():
                    self._finish(number)
                else:
                    if future:
                        future.cancel()
                    self._tuner.retract(number)

    def _renew_leases(self, stop: threading.Event) -> None:
        while not stop.wait(self._tuner.lease / 3):
            for number in list(self._open):
                try:
                    self._tuner.renew(number)
                except Exception as error:  # a late score is accepted all the same
                    logger.warning("could not renew the lease of trial %d: %s", number, error)

"""Keeps every worker busy: a new trial starts as soon as any one ends."""

from __future__ import annotations

import logging
import threading
import time
import uuid
from collections.abc import Callable
from concurrent.futures import CancelledError, Executor, Future
from contextlib import nullcontext, suppress
from queue import Empty, SimpleQueue

from robusttune.common.clock import Clock
from robusttune.optimize.ask_tell import AskTell, Spending, Ticket
from robusttune.optimize.evaluation import Failure, Objective, Outcome, evaluate, this_process
from robusttune.optimize.executors import line_for
from robusttune.optimize.first_scores import FirstScores
from robusttune.optimize.lines import Line
from robusttune.optimize.progress import progress_bar
from robusttune.optimize.relay import Relay
from robusttune.results import Trial

HOPELESS_AFTER = 8  # trials that all raised, or were lost in a row: broken, not unlucky
RECOUNT_SECONDS = 1.0  # how often the executor's size, and others' trials, are looked at
OPEN = "running", "expired"
RETURNED_NONE = "the objective returned None instead of a score; does it lack a `return`?"

logger = logging.getLogger("robusttune")


class Loop:
    """`after_trial` gets each finished trial's id, and says whether no more are to start."""

    def __init__(
        self,
        tuner: AskTell,
        objective: Objective,
        *,
        n_trials: int | None,
        clock: Clock | None,
        after_trial: Callable[[int], bool] | None = None,
        worker: str | None,
        only_retests: bool,
    ) -> None:
        self._only_retests = only_retests
        self._tuner, self._objective, self._worker = tuner, objective, worker
        self._own_budget, self._has_budget = n_trials, tuner._spending().progress[1] is not None
        self._has_steps, self._relay = tuner.steps is not None, Relay(tuner, worker)
        self._measures = tuner._measures
        self._first_scores = FirstScores(tuner)
        self._line: Line | None = None
        self._clock, self._after_trial, self._is_done = clock, after_trial, False
        self._open: dict[int, Trial] = {}
        self._ticket: Ticket | None = None  # of the trial that is being asked for
        self._futures: dict[int, Future[Outcome]] = {}
        self._done: SimpleQueue[int] = SimpleQueue()
        self._ended = 0
        self._first_errors: list[Failure] = []
        self._losses: list[BaseException] = []  # since the last trial that came back
        self._to_isolate: list[Trial] = []
        self._isolated: int | None = None  # the trial that is running alone
        self._widest = 0
        self._said_waiting = False

    def run(self, executor: Executor, width: Callable[[], int], progress: bool | None) -> None:
        total = (
            self._tuner._spending().progress[1] if self._own_budget is None else self._own_budget
        )
        stop = threading.Event()
        threading.Thread(target=self._renew_leases, args=(stop,), daemon=True).start()
        try:
            with (
                line_for(executor, self._relay) if self._has_steps else nullcontext() as self._line,
                progress_bar(total, progress) as show,
            ):
                self._keep_busy(executor, width, show)
        finally:
            stop.set()
            self._relay.close()
            self._wind_up()
        tried = self._ended if self._only_retests else self._tuner._spending().trials
        if self._first_errors and len(self._first_errors) == tried:
            raise self._first_errors[0].error()  # a budget too small to reach HOPELESS_AFTER

    def _keep_busy(
        self,
        executor: Executor,
        width: Callable[[], int],
        show: Callable[[float], None],
    ) -> None:
        slots, counted = width(), time.monotonic()
        while True:
            own = self._own_budget
            spent = self._tuner._spending() if own is None else Spending(self._ended, own)
            show(spent.progress[0])
            now = time.monotonic()
            if now - counted > RECOUNT_SECONDS:
                slots, counted = width(), now
            wanted = own != 0 and not (self._is_done or spent.is_all([0] * len(self._open)))
            wanted = wanted and self._has_time()
            if self._to_isolate or self._isolated in self._futures:
                if not self._futures:
                    self._isolated = self._to_isolate[0].id
                    self._start(executor, self._to_isolate.pop(0))
            elif wanted and len(self._open) < slots and self._done.empty() and not self._is_lost:
                if trial := self._ask():
                    self._start(executor, trial)
                    continue
            elif not self._open:
                return
            self._wait()

    def _has_time(self) -> bool:
        """No run starts that is expected to overrun the end, except a call's first."""
        if not self._clock:
            return True
        usual = self._tuner._spending().usual_seconds if self._ended else 0
        return self._clock.left > usual

    @property
    def _is_lost(self) -> bool:
        """One restart of a cluster loses every open trial, so it takes twice that."""
        return len(self._losses) >= max(HOPELESS_AFTER, 2 * self._widest)

    def _ask(self) -> Trial | None:
        own = self._own_budget
        left = own - self._ended - len(self._open) if own and self._only_retests else None
        if self._clock:
            is_deciding = self._clock.ends_first(self._ended, own)
            self._tuner._set_clock(self._clock if is_deciding else None)
        self._ticket = Ticket(
            self._worker, within_budget=own is None and self._has_budget, retests_left=left
        )
        try:
            trial = self._tuner._ask_with(self._ticket)
        except Exception:  # It was refused, so there is no trial to look for.
            self._ticket = None
            raise
        if trial:
            self._open[trial.id] = trial
        self._ticket = None
        if not (trial or self._open or self._said_waiting):
            logger.warning("waiting for the study's last trials, which other workers have")
            self._said_waiting = True
        return trial

    def _start(self, executor: Executor, trial: Trial) -> None:
        number = trial.id
        self._widest = max(self._widest, len(self._open))
        future = self._futures[number] = executor.submit(
            evaluate,
            self._objective,
            trial,
            self._measures,
            this_process(),
            uuid.uuid4().hex,
            self._line,
        )
        future.add_done_callback(lambda _: self._done.put(number))

    def _wait(self) -> None:
        with suppress(Empty):
            self._finish(self._done.get(timeout=RECOUNT_SECONDS))
        if self._relay.trouble:
            raise self._relay.trouble
        if len(self._first_errors) >= HOPELESS_AFTER:
            raise self._first_errors[0].error()
        if self._is_lost and not self._futures:
            raise self._losses[0]

    def _finish(self, number: int) -> None:
        ended = self._ended
        try:
            outcome = self._futures[number].result()
        except (Exception, CancelledError) as loss:
            self._account_for(loss, number)
        else:
            self._losses.clear()
            self._record(number, outcome)
            if len(self._first_errors) < self._ended:
                self._first_scores.look()  # Otherwise each trial so far has logged its error.
        del self._futures[number]
        if self._after_trial and self._ended > ended:
            self._is_done |= self._after_trial(number)

    def _account_for(self, loss: BaseException, number: int) -> None:
        """The executor lost the trial, which says nothing of its configuration, unless it is the
        one that keeps killing Dask's workers."""
        killed = getattr(loss, "last_worker", None)  # of a KilledWorker
        if killed is None:
            logger.warning("trial %d was lost, and is retracted: %s", number, Failure(loss).message)
            self._losses.append(loss)
            self._withdraw(number)
            del self._open[number]
        elif killed.nthreads > 1 and number != self._isolated:  # it may have been a neighbour
            self._to_isolate.append(self._open[number])
        else:
            self._record(number, Outcome(None, Failure(loss), None))

    def _record(self, number: int, outcome: Outcome) -> None:
        score, failure, worker = outcome.score, outcome.failure, self._worker or outcome.worker
        if outcome.returned_none and self._tuner.trial(number).state in OPEN:
            failure = Failure(ValueError(RETURNED_NONE))  # It has not told the trial itself.
        message = failure.message if failure else None
        if failure and failure.is_bad_result and len(self._first_errors) == self._ended:
            self._withdraw(number)  # No result has been usable, so the fault is the objective's.
            del self._open[number]
            raise failure.error()
        try:
            if outcome.was_closed:
                self._withdraw(number)
            elif failure and not (self._relay.was_going_on(number) or self._is_open(number)):
                logger.warning("trial %d raised after it was over: %s", number, message)
                failure = None
            else:
                self._tuner.tell(number, score, worker=worker, error=message)
        except ValueError as refusal:  # someone else retracted or told it meanwhile
            logger.warning("the score %s was not recorded: %s", score, refusal)
        del self._open[number]
        if failure:
            logger.warning("trial %d failed: %s", number, message)
            if len(self._first_errors) == self._ended:
                self._first_errors.append(failure)
        self._ended += 1

    def _is_open(self, number: int) -> bool:
        """A report may have ended it."""
        return not self._has_steps or self._tuner.trial(number).state in OPEN

    def _withdraw(self, number: int) -> None:
        if self._is_open(number):
            with suppress(ValueError):  # someone else told it meanwhile
                self._tuner.retract(number)

    def _wind_up(self) -> None:
        """After an interruption, keep what has finished and withdraw the rest."""
        reachable = True
        for number in list(self._open):
            outcome = _outcome_or_cancel(self._futures.get(number))
            # A second error must not hide the first; an abandoned trial's lease runs out anyway.
            try:
                if reachable and outcome:
                    self._record(number, outcome)
                elif reachable:
                    self._withdraw(number)
            except Exception as error:
                reachable = not isinstance(error, ConnectionError)
            if outcome and outcome.score is not None and number in self._open:
                logger.error(
                    "trial %d scored %r, which could not be recorded; tell(%d, %r) still can",
                    *(number, outcome.score) * 2,
                )
        if reachable and self._ticket:
            with suppress(Exception):
                if (unseen := self._tuner._opened_by(self._ticket)) is not None:
                    self._withdraw(unseen)
        self._tuner._leave_budget()

    def _renew_leases(self, stop: threading.Event) -> None:
        while not stop.wait(self._tuner.lease / 3):
            for number in list(self._open):
                try:
                    self._tuner.renew(number)
                except Exception as error:  # a late score is accepted all the same
                    logger.warning("could not renew the lease of trial %d: %s", number, error)


def _outcome_or_cancel(future: Future[Outcome] | None) -> Outcome | None:
    if future is None:
        return None
    if future.done() and not future.cancelled() and not future.exception():
        return future.result()
    with suppress(Exception):  # as when Dask's client is closed
        future.cancel()
    return None

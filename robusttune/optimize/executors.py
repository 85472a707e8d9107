"""Where an objective runs, and how to tell afterwards which worker that was."""

from __future__ import annotations

import os
import socket
import sys
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from typing import Any, NamedTuple

from robusttune.checks import as_int, as_score
from robusttune.results import Trial

Objective = Callable[[Trial], Any]


class Outcome(NamedTuple):
    score: float | None
    error: BaseException | None
    worker: str | None


def this_process() -> str:
    return f"{socket.gethostname()}:{os.getpid()}"


def evaluate(objective: Objective, trial: Trial, caller: str) -> Outcome:
    """Runs on the worker."""
    try:
        return Outcome(as_score(objective(trial)), None, _worker_name(caller))
    except Exception as error:
        return Outcome(None, error, _worker_name(caller))


def _worker_name(caller: str) -> str | None:
    """Threads of the caller's own process are no separate workers."""
    if dask := sys.modules.get("distributed"):
        with suppress(ValueError):  # raised outside a Dask worker
            return str(dask.get_worker().name)
    return None if this_process() == caller else this_process()


class _InThisThread(Executor):
    def submit(self, fn: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future[Any]:
        future: Future[Any] = Future()
        future.set_result(fn(*args, **kwargs))
        return future


@contextmanager
def executor_and_width(
    executor: Executor | None, n_jobs: int | None
) -> Iterator[tuple[Executor, Callable[[], int]]]:
    """The executor to use, and a function that says how many trials it can run now."""
    jobs = 1 if n_jobs is None else as_int(n_jobs, "n_jobs")
    if jobs == -1:
        jobs = os.cpu_count() or 1
    if jobs < 1:
        raise ValueError(f"n_jobs must be at least 1, or -1 for all cores, not {n_jobs}")
    if executor is not None:
        if not hasattr(executor, "submit"):
            raise TypeError(f"executor must be a concurrent.futures executor, not {executor!r:.60}")
        yield executor, lambda: _size_of(executor) if n_jobs is None else jobs
    elif jobs == 1:
        yield _InThisThread(), lambda: 1
    else:
        threads = ThreadPoolExecutor(jobs, thread_name_prefix="robusttune")
        try:
            yield threads, lambda: jobs
        finally:
            threads.shutdown(wait=False, cancel_futures=True)


def _size_of(executor: Executor) -> int:
    """Executors have no public size. A Dask cluster's changes as workers come and go."""
    if client := getattr(executor, "_client", None):
        return max(sum(client.nthreads().values()), 1)
    return int(getattr(executor, "_max_workers", None) or os.cpu_count() or 1)

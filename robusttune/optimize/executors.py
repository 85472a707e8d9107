"""Where an objective runs, and how many trials fit there at once."""

from __future__ import annotations

import inspect
import math
import os
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager, nullcontext
from typing import Any

from robusttune.common.checks import as_int
from robusttune.optimize.dask_line import dask_line
from robusttune.optimize.lines import Answerer, DirectLine, Line
from robusttune.optimize.socket_line import socket_line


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
        jobs = _usable_cores()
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


def line_for(executor: Executor, answer: Answerer) -> AbstractContextManager[Line]:
    if isinstance(executor, _InThisThread | ThreadPoolExecutor):
        return nullcontext(DirectLine(answer))
    if client := getattr(executor, "_client", None):
        return dask_line(client, answer)
    return socket_line(answer)


def _usable_cores() -> int:
    """A scheduler or `taskset` may allow fewer than the machine has."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def _size_of(executor: Executor) -> int:
    """Executors have no public size. A Dask cluster's changes as workers come and go."""
    if client := getattr(executor, "_client", None):
        return max(_dask_slots(client, getattr(executor, "_kwargs", {})), 1)
    return int(getattr(executor, "_max_workers", None) or _usable_cores())


def _dask_slots(client: Any, options: dict[str, Any]) -> int:
    """Under the `workers=` and `resources=` of `get_executor`."""
    if client.status != "running":  # the next submit says so
        return 0
    allowed = None if options.get("allow_other_workers") else options.get("workers")
    needs = {name: need for name, need in (options.get("resources") or {}).items() if need}
    if allowed is None and not needs:
        return sum(client.nthreads().values())
    names = [allowed] if isinstance(allowed, str | int) else allowed
    slots = 0
    for address, worker in _dask_workers(client).items():
        known_as = {address, address.partition("://")[2], worker["name"], worker["host"]}
        if names is None or known_as.intersection(names):
            fits = (worker["resources"].get(name, 0) / need for name, need in needs.items())
            slots += math.floor(min([worker["nthreads"], *fits]) + 1e-9)
    return slots


def _dask_workers(client: Any) -> Any:
    """Some releases list only five unless asked for all; earlier ones lack that option."""
    has_limit = "n_workers" in inspect.signature(client.scheduler_info).parameters
    return client.scheduler_info(**{"n_workers": -1} if has_limit else {})["workers"]

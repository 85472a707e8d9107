"""The words in which tools say how a run ended."""

from __future__ import annotations

import re

from robusttune.readers.table import Table, key_of

STATE = re.compile(r"((trial|run|job)_)?(state|status)")
FINISHED = {"complete", "completed", "done", "finished", "ok", "succeeded", "success", "terminated"}
FAILED = {
    *("fail", "failed", "failure", "crashed", "error", "errored", "killed"),
    *("diverged", "infeasible", "invalid", "oom", "timeout"),
}
UNFINISHED = {
    *(
        "running",
        "waiting",
        "pending",
        "queued",
        "scheduled",
        "new",
        "candidate",
        "staged",
        "paused",
    ),
    *("pruned", "stopped", "early_stopped", "abandoned", "aborted", "cancelled", "canceled"),
    *("retracted", "expired", "stale", "preempted", "preempting", "interrupted", "suspended"),
}
KNOWN = FINISHED | FAILED | UNFINISHED


def state_of(cell: str) -> str:
    """`TrialState.FAIL` is fail."""
    return re.sub(r"^\w*(state|status)\.", "", key_of(cell)).replace("-", "_")


def is_state_column(table: Table, column: str) -> bool:
    """A column `state` with none of these words is something else, such as a size."""
    return bool(STATE.fullmatch(key_of(column))) and any(
        state_of(cell) in KNOWN for cell in set(table.columns[column])
    )

"""The `timeout` of one call, and whether another run fits into it."""

from __future__ import annotations

import statistics
import time
from collections.abc import Iterable
from itertools import islice
from typing import NamedTuple

LATEST = 3  # runs


class Clock(NamedTuple):
    seconds: float  # in all
    end: float  # by `time.monotonic`

    @classmethod
    def started(cls, seconds: float, left: float | None = None) -> Clock:
        return cls(seconds, time.monotonic() + (seconds if left is None else left))

    @property
    def left(self) -> float:
        return self.end - time.monotonic()

    def ends_first(self, done: int, planned: int | None) -> bool:
        """Whether time runs out before any planned trials do, at the pace so far."""
        if not planned:
            return True
        return done > 1 and (self.seconds - self.left) / done * planned > self.seconds


def expected_next(costs: Iterable[float | None]) -> float:
    """Of the next run, from the costs of the runs before it, from the latest on. Only a few count,
    since at the end of a budget the runs are retests of the pick."""
    return statistics.median_low([cost or 0 for cost in islice(costs, LATEST)] or [0])

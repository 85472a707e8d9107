"""The `timeout` of one call."""

from __future__ import annotations

import time
from typing import NamedTuple


class Clock(NamedTuple):
    seconds: float  # in all
    end: float  # by `time.monotonic`

    @classmethod
    def started(cls, seconds: float, left: float | None = None) -> Clock:
        return cls(seconds, time.monotonic() + (seconds if left is None else left))

    @property
    def left(self) -> float:
        return self.end - time.monotonic()

    def ends_first(self, done: int, planned: int) -> bool:
        """Whether time runs out before the planned trials do, at the pace so far."""
        return done > 1 and (self.seconds - self.left) / done * planned > self.seconds

"""The size that a study will have when a call of `optimize` ends."""

from __future__ import annotations

import math
import time

LEAST_SHARE = 1 / 3  # of the study. Many small calls would otherwise each end in retests
PACE_KNOWN = 0.75  # the share of a call with a timeout, from which its end is foreseen


class Budget:
    def __init__(self, before: int, n_trials: int | None, timeout: float | None) -> None:
        self._before, self._start, self._asked = before, time.monotonic(), 0
        self._n_trials = math.inf if n_trials is None else n_trials
        self._timeout = timeout
        self._length = (
            math.ceil(self._n_trials) if timeout is None and self._n_trials < math.inf else None
        )

    @property
    def is_timed(self) -> bool:
        """Only the clock ends the call."""
        return self._timeout is not None and self._n_trials == math.inf

    def at_next_trial(self) -> int | None:
        """None while it is unknown. It is settled once, since each change costs a refit."""
        if self._length is None and self._timeout and self._asked:
            spent = max(
                (time.monotonic() - self._start) / self._timeout, self._asked / self._n_trials
            )
            if spent >= PACE_KNOWN:
                self._length = int(min(self._n_trials, self._asked / spent))
        self._asked += 1
        total = self._before + (self._length or 0)
        return total if self._length and self._length >= LEAST_SHARE * total else None

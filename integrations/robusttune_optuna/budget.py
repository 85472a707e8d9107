"""The size that a study will have when a call of `optimize` ends."""

from __future__ import annotations

import math
import time

LEAST_SHARE = 1 / 3  # of the study. Many small calls would otherwise each end in retests
PACE_KNOWN = 0.75  # the share of a call from which its end is foreseen


class Budget:
    """The call adds `n_trials` to those begun `before` it. If a clock may end it, or if other
    processes add trials too, the final size is foreseen from the pace."""

    def __init__(self, before: int, n_trials: int | None, timeout: float | None) -> None:
        self._before, self._start, self._asked = before, time.monotonic(), 0
        self._n_trials = math.inf if n_trials is None else n_trials
        self._timeout = timeout
        self._foreseen: int | None = None

    @property
    def is_timed(self) -> bool:
        """Only the clock ends the call."""
        return self._timeout is not None and self._n_trials == math.inf

    def at_next_trial(self, begun: int) -> int | None:
        """The final size, given how many trials the study has begun; None while it is unknown."""
        length = self._length(added=max(begun - self._before, self._asked))
        self._asked += 1
        total = self._before + (length or 0)
        return total if length and length >= LEAST_SHARE * total else None

    def _length(self, added: int) -> int | None:
        """It is foreseen only once, since each change costs a refit."""
        if self._timeout is None and added == self._asked:
            return math.ceil(self._n_trials) if self._n_trials < math.inf else None
        if self._foreseen is None and self._asked:
            elapsed = (time.monotonic() - self._start) / (self._timeout or math.inf)
            spent = max(elapsed, self._asked / self._n_trials)
            if spent >= PACE_KNOWN:
                self._foreseen = int(added / spent + 1e-9)
        return self._foreseen

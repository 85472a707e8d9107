"""When a call of `optimize` will end, and the size that the study will then have."""

from __future__ import annotations

import math

from optuna.trial import FrozenTrial

from robusttune.common.clock import Clock, expected_next

LEAST_SHARE = 1 / 3  # of the study. Many small calls would otherwise each end in retests
PACE_KNOWN = 0.75  # the share of a call from which its end is foreseen


class Budget:
    """The call adds `n_trials` to those begun `before` it. If other processes add trials too, the
    final size is foreseen from their pace."""

    def __init__(self, before: int, n_trials: int | None, timeout: float | None) -> None:
        self._before, self._asked = before, 0
        self._n_trials = None if n_trials in (None, math.inf) else math.ceil(n_trials or 0)
        self.clock = Clock.started(timeout) if timeout and timeout < math.inf else None
        self.last: int | None = None  # the final size, once `stop_below` has set it
        self._foreseen: int | None = None
        self._durations: list[float] = []

    def at_next_trial(self, begun: int) -> int | None:
        """The final size, given how many trials the study has begun; None while it is unknown."""
        length = self._length(added=max(begun - self._before, self._asked))
        self._asked += 1
        total = self._before + (length or 0)
        planned = total if length and length >= LEAST_SHARE * total else None
        return min(filter(None, (planned, self.last)), default=None)

    @property
    def deciding_clock(self) -> Clock | None:
        """The clock, unless the call's own trials are expected to run out first."""
        is_deciding = self.clock and self.clock.ends_first(self._asked, self._n_trials)
        return self.clock if is_deciding else None

    def is_out_of_time(self, ended: FrozenTrial) -> bool:
        """Whether another trial is expected to overrun the `timeout`."""
        self._durations.append(ended.duration.total_seconds() if ended.duration else 0)
        return bool(self.clock and self.clock.left < expected_next(reversed(self._durations)))

    def _length(self, added: int) -> int | None:
        """It is foreseen only once, since each change costs a refit."""
        if not self._n_trials or added == self._asked:
            return self._n_trials
        if self._foreseen is None and (spent := self._asked / self._n_trials) >= PACE_KNOWN:
            self._foreseen = int(added / spent + 1e-9)
        return self._foreseen

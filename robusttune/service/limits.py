"""What the service accepts."""

from __future__ import annotations

import ipaddress
import time
from dataclasses import dataclass

LARGEST_BODY = 2**20
MOST_PARAMETERS = 200
MOST_CHOICES, MOST_CHOICES_IN_ALL = 1000, 5000
MOST_SOURCES, MOST_SOURCE_ROWS = 120, 150  # A source is one measure of an earlier study.
DEEPEST_VALUE = 20
LONGEST_NAME = 200
PAGE = 1000  # trials in one answer
BURST_SECONDS = 2.0


@dataclass(frozen=True)
class Limits:
    """Those that `robusttune serve` can change."""

    rate: float = 2000.0  # requests a second, for each token
    open_trials: int = 64  # for each worker's token, in each study
    lease: float = 300.0


class RateLimiter:
    """A token bucket for each caller."""

    def __init__(self, rate: float) -> None:
        self._rate, self._burst = rate, max(BURST_SECONDS * rate, 1)
        self._buckets: dict[str | None, tuple[float, float]] = {}

    def allows(self, caller: str | None) -> bool:
        now = time.monotonic()
        left, then = self._buckets.get(caller, (self._burst, now))
        left = min(left + (now - then) * self._rate, self._burst)
        self._buckets[caller] = (left - 1 if left >= 1 else left), now
        return left >= 1


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"

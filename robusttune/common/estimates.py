"""An estimate and its 90% interval, as every front end prints them."""

from __future__ import annotations

import math
import sys
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

GAIN = "gain over the baseline"


class Printed(NamedTuple):
    value: str
    low: str = ""  # both are empty if the interval is unknown
    high: str = ""

    def __str__(self) -> str:
        return f"{self.value} ({self.interval})"

    @property
    def is_exact(self) -> bool:
        return self.low == self.high != ""

    @property
    def interval(self) -> str:
        if not self.low:
            return "unknown"
        return "exact" if self.is_exact else f"{self.low} to {self.high}"

    @property
    def labelled(self) -> str:
        return str(self) if self.is_exact else f"{self.value} (90% interval {self.interval})"


def printed(value: float, interval: tuple[float, float], digits: int = 5) -> Printed:
    """With more digits where the ends need them to differ. Past a float's own, that is rounding."""
    short = f"{value:.{digits}g}"
    if not all(map(math.isfinite, interval)):
        return Printed(short)
    for more in range(digits, sys.float_info.dig + 1):
        middle, low, high = (f"{number:.{more}g}" for number in (value, *interval))
        if low != high:
            return Printed(middle, low, high)
    return Printed(short, short, short)


def estimates_of(best: Any, digits: int = 5) -> Iterator[tuple[str, Printed]]:
    """A recommendation's, by name: of each measure, and of the gain."""
    for name, score in (best.scores or {"score": best.score}).items():
        yield name, printed(score, best.intervals.get(name, best.interval), digits)
    if best.gain is not None:
        yield GAIN, printed(best.gain, best.gain_interval, digits)


def outlook_of(best: Any) -> str:
    """A sentence on a recommendation's remaining gain; empty if that is unknown."""
    if best.remaining_gain is None:
        return ""
    return f"As many trials again are expected to gain about {best.remaining_gain:.2g}."


def front_heads(front: Sequence[Any]) -> list[str]:
    """Of the estimates in `front_cells`. The gain is in the first objective."""
    names = list(front[0].scores)
    return names + [f"{GAIN}, in {names[0]}"] * (front[0].gain is not None)


def front_cells(member: Any, digits: int = 5) -> list[str]:
    """Its estimates, and its runs. A member has no warning of a gain within the noise."""
    cells = [str(estimate) for _, estimate in estimates_of(member, digits)]
    low, high = member.gain_interval or (0, 0)
    cells[-1] += ", within the noise" * (low <= 0 <= high and low < high)
    return [*cells, f"{member.n_scores}{', confirmed' * member.confirmed}"]

"""The points at which runs are compared, as the complete runs show them.

A study's `steps` may be a cap that no run reaches. And where a step is a batch of a tuned size,
runs agree in their numbers of reports, not of steps.
"""

from __future__ import annotations

import math
import statistics
from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from dataclasses import dataclass

from robusttune.storage.history import Record

HALVINGS = 5  # the first rung is at 1/32 of a typical run, at the earliest
LAST = 3 / 4  # of a run: one more rung, after those that double
EARLY = 1 / 8  # of a typical run; later rungs are dear to reach
MUCH = 1.5  # the factor by which a length must change for the rungs to follow


@dataclass(frozen=True)
class Rungs:
    """Lengths and places are in reports if `by_count`, and otherwise in steps."""

    typical: float
    longest: float
    places: tuple[float, ...]
    by_count: bool
    warmup: int

    @classmethod
    def of(cls, complete: Sequence[Record], warmup: int) -> Rungs:
        counts = [len(record.steps) for record in complete]
        steps = [record.steps[-1] + record.counts_from_0 for record in complete]
        by_count = _unevenness(counts) < _unevenness(steps) - math.log(MUCH) / 8
        lengths: Sequence[float] = counts if by_count else steps
        typical, longest = statistics.median_low(lengths), max(lengths)
        doublings = int(math.log2(longest / typical))
        places = tuple(typical * 2.0**power for power in range(-HALVINGS, doublings))
        places += (LAST * typical * 2**doublings,)
        # Of those that one report passes, the last will do. None is passed by a run's last.
        every = cls(typical, longest, places, by_count, warmup)
        sample = complete[lengths.index(longest)]
        by_report = {every.passing(sample, rung): place for rung, place in enumerate(places)}
        kept = tuple(place for count, place in by_report.items() if count < len(sample.steps))
        return cls(typical, longest, kept or (longest,), by_count, warmup)

    def differs_much(self, other: Rungs) -> bool:
        ratios = self.typical / other.typical, self.longest / other.longest
        return self.by_count != other.by_count or any(max(r, 1 / r) > MUCH for r in ratios)

    def __len__(self) -> int:
        return len(self.places)

    @property
    def last_early(self) -> int:
        return max(bisect_right(self.places, EARLY * self.typical) - 1, 0)

    def passing(self, record: Record, rung: int) -> int:
        """Count the reports that a run has once it passes this rung: more than it has, if it has
        not. One report alone passes none, nor does one of the warm-up."""
        place, steps = self.places[rung], record.steps
        count = math.ceil(place) - 1
        if not self.by_count:
            count = bisect_left(steps, place - record.counts_from_0)
        return max(count, 1, bisect_right(steps, self.warmup) if self.warmup else 0) + 1

    def passed_by(self, record: Record, step: float) -> int | None:
        """Return the last rung that this run's next report is the first to pass."""
        if self.warmup and step <= self.warmup:
            return None
        rung = bisect_right(self.places, self.now(record, step)) - 1
        return rung if rung >= 0 and self.passing(record, rung) == len(record.steps) + 1 else None

    def now(self, record: Record, step: float) -> float:
        """Return how far a run is with its next report."""
        return len(record.steps) + 1 if self.by_count else step + record.counts_from_0


def _unevenness(lengths: Sequence[float]) -> float:
    logs = list(map(math.log, lengths))
    middle = statistics.median(logs)
    return statistics.fmean(abs(log - middle) for log in logs)

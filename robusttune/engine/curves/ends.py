"""A complete run's final score: its last report or its best, if the other runs bear it out."""

from __future__ import annotations

import statistics
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from robusttune.common.arrays import Array
from robusttune.engine.curves.reports import (
    LARGEST,
    WILD,
    WINDOW,
    slope_of,
    spikes,
    usual_move,
)


class Tail(NamedTuple):
    """A run's last reports."""

    score: float
    expected: float  # by the trend before it
    move: float  # how far the run's reports usually move

    @property
    def miss(self) -> float:
        return self.score - self.expected


def tail_of(steps: Sequence[float], scores: Sequence[float]) -> Tail:
    before = [min(max(score, -LARGEST), LARGEST) for score in scores[-10 * WINDOW - 1 : -1]]
    times, values = steps[-2 * WINDOW : -1], before[1 - 2 * WINDOW :]
    slope = slope_of(times, values)
    expected = statistics.median(
        value + slope * (steps[-1] - step) for step, value in zip(times, values, strict=True)
    )
    longer = before[1 - max(2 * WINDOW, len(scores) // 2) :]
    move = max(usual_move(longer), abs(slope) * (steps[-1] - steps[-2]))
    return Tail(scores[-1], expected, move)


class Ends:
    """How the study's runs end: all may jump at the last step, as when the learning rate ends at 0,
    and all may jitter."""

    def __init__(self, tails: Sequence[Tail] = ()) -> None:
        self._jump, self.move = 0.0, 0.0
        if len(tails) < 3:
            return
        misses = [tail.miss for tail in tails]
        moves = [tail.move for tail in tails if tail.move] or [0.0]
        self._jump = statistics.median(misses)
        self.move = max(statistics.median_low(map(abs, misses)), statistics.median_low(moves))

    def is_wild(self, tail: Tail) -> bool:
        miss = min(abs(tail.miss), abs(tail.miss - self._jump))
        return miss > WILD * max(tail.move, self.move)

    def last(self, tail: Tail) -> float:
        """Return the last report, or the trend's value if the report is wild."""
        return tail.expected + self._jump if self.is_wild(tail) else tail.score


def instead_of_first(steps: Sequence[float], scores: Array, ends: Ends) -> float | None:
    """Return the trend's value, if the first report is far above the start of a rising curve."""
    count = 2 * WINDOW
    first = tail_of([-step for step in steps[:count]][::-1], scores[:count][::-1].tolist())
    is_wild = first.miss > WILD * max(first.move, ends.move) and scores[1] < scores[2:].max()
    return first.expected if is_wild else None


def peak_of(steps: Sequence[float], reports: Array, ends: Ends) -> int:
    """Return the place of the best report that does not stick out of the curve."""
    scores = np.clip(reports, -LARGEST, LARGEST)
    if len(scores) < WINDOW - 1:
        return int(scores.argmax())
    if (first := instead_of_first(steps, scores, ends)) is not None:
        scores[0] = first
    move = statistics.median_low(np.abs(np.diff(scores)).tolist())
    is_wild = spikes(scores)[1] > WILD * max(move, ends.move)
    is_wild[-1] = ends.is_wild(tail_of(steps, scores.tolist()))
    is_wild[0] = first is not None
    return int(np.where(is_wild, -np.inf, reports).argmax())

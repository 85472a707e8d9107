"""One run's reports, read so that no single one decides. Higher is better, where it matters."""

from __future__ import annotations

import statistics
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from robusttune.common.arrays import Array

LARGEST = 1e100  # of a reading; sums and squares of these are still floats
WINDOW = 5  # the latest reports, of which a reading is made
WILD = 6.0  # a miss of this many usual moves between reports


def reading(window: Sequence[float]) -> float:
    """The second best of the latest reports. Of two it is the better: no third could beat that."""
    return sorted(window)[-2 if len(window) > 2 else -1]


def reading_at(scores: Sequence[float], count: int) -> float:
    """After so many reports, in hindsight. On a steep curve, one flattering report must not lift
    it by a whole step, or the run would look false throughout."""
    window = list(scores[max(count - WINDOW, 0) : count])
    if count == 2 and len(scores) > 2:
        first, second, third = scores[:3]
        return second if first > third or first <= second <= third else (first + third) / 2
    if count > 3 and max(window[:-2]) > window[-1] >= window[-2]:
        window.remove(max(window))
    return reading(window)


def best_reading(scores: Array) -> float:
    """The best that the run has had."""
    if len(scores) <= WINDOW:
        return reading(scores.tolist())
    windows = np.lib.stride_tricks.sliding_window_view(scores, WINDOW)
    return float(np.sort(windows)[:, -2].max())


def usual_move(scores: Sequence[float]) -> float:
    return statistics.median_low(abs(later - score) for score, later in pairwise(scores))


def course_of(scores: Array, keeps_best: bool) -> int:
    """1 if the run got better by more than its jitter, -1 if it got worse, and otherwise 0."""
    if len(scores) < 3:
        return 0
    least = 2 * usual_move(scores[:: 1 + len(scores) // 100].tolist())
    rise = best_reading(scores[1:]) - scores[0]
    fall = scores[0] - reading(scores[1:][-WINDOW:].tolist())
    if rise >= least and rise > (0 if keeps_best else max(fall, 0)):
        return 1
    return -1 if fall > 0 and fall >= least / 2 else 0


def slope_of(steps: Sequence[float], scores: Sequence[float]) -> float:
    """Siegel's repeated median, which fewer than half of the reports cannot bend."""
    points = list(zip(steps, scores, strict=True))
    return statistics.median(
        statistics.median((y - b) / (x - a) for a, b in points if a != x) for x, y in points
    )


class LastReport(NamedTuple):
    score: float
    expected: float  # by the trend before it
    move: float  # how far the run's reports usually move

    @property
    def miss(self) -> float:
        return self.score - self.expected

    def believed(self, misses: Sequence[float]) -> float:
        """The report, unless it is wild. `misses` are those of the study's runs: every run may jump
        at its last step, as when the learning rate ends at 0."""
        usual, move = 0.0, self.move
        if len(misses) > 2:
            usual = statistics.median(misses)
            move = max(move, statistics.median_low(map(abs, misses)))
        is_wild = min(abs(self.miss), abs(self.miss - usual)) > WILD * move
        return self.expected + usual if is_wild else self.score


def last_report(steps: Sequence[float], scores: Sequence[float]) -> LastReport:
    before = [min(max(score, -LARGEST), LARGEST) for score in scores[-10 * WINDOW - 1 : -1]]
    times, values = steps[-2 * WINDOW : -1], before[1 - 2 * WINDOW :]
    slope = slope_of(times, values)
    expected = statistics.median(
        value + slope * (steps[-1] - step) for step, value in zip(times, values, strict=True)
    )
    longer = before[1 - max(2 * WINDOW, len(scores) // 2) :]
    move = max(usual_move(longer), abs(slope) * (steps[-1] - steps[-2]))
    return LastReport(scores[-1], expected, move)


def peak_of(steps: Sequence[float], reports: Array, misses: Sequence[float]) -> int:
    """The place of the best report that does not stick out of the curve."""
    scores = np.clip(reports, -LARGEST, LARGEST)
    if len(scores) < WINDOW - 1:
        return int(scores.argmax())
    is_wild = _spikes(scores)[1] > WILD * usual_move(scores.tolist())
    last = last_report(steps, scores.tolist())
    first = last_report([-step for step in steps[::-1]], scores[::-1].tolist())
    is_wild[-1] = last.believed(misses) < last.score
    is_wild[0] = first.believed([]) < first.score and scores[1] < scores[2:].max()
    return int(np.where(is_wild, -np.inf, reports).argmax())


def false_reports(
    reports: Sequence[float], final: float | None, least: float
) -> Iterator[tuple[int, float, float]]:
    """The place, the expected value and the chance of each that sticks out far beyond the run's
    usual moves, and by `least`. Nothing follows the last, so only a believed `final` judges it."""
    scores = np.clip(reports, -LARGEST, LARGEST)
    expected, heights = _spikes(scores)
    expected[-1] = reports[-1] if final is None else final
    heights[-1] = abs(expected[-1] - reports[-1])
    moves = np.sort(np.abs(np.diff(scores)))
    least = max(WILD * moves[(len(moves) - 1) // 2 if len(moves) > WINDOW else 0], least)
    for place in np.flatnonzero(heights > least).tolist():
        chance = float(1 - least / heights[place] / 2 + 0.01)
        yield place, float(expected[place]), round(min(chance, 0.99), 2)


def _spikes(scores: Array) -> tuple[Array, Array]:
    """Each report's running median, and how far it sticks out from that and from both its sides.

    Nothing sticks out of a curve that only rises, or only falls, however steeply.
    It takes 4 reports.
    """
    medians, heights = _heights(scores)
    # On a slope, a spike bends its neighbours' medians. They are measured again without it.
    is_tallest = heights == _windows(heights).max(axis=1)
    mended_medians, mended = _heights(np.where(is_tallest & (heights > 0), medians, scores))
    stands = is_tallest | (heights < mended)
    return np.where(stands, medians, mended_medians), np.where(stands, heights, mended)


def _windows(values: Array) -> Array:
    return np.lib.stride_tricks.sliding_window_view(np.pad(values, 2, mode="edge"), WINDOW)


def _heights(scores: Array) -> tuple[Array, Array]:
    windows = _windows(scores)
    medians, sides = np.sort(windows)[:, 2], np.array([windows[:, :2], windows[:, 3:]])
    beyond = np.where(
        scores < medians,
        sides.max(axis=2).min(axis=0) - scores,
        scores - sides.min(axis=2).max(axis=0),
    )
    heights = np.minimum(beyond, np.abs(scores - medians))
    # Beside an end, the report at that end may be the false one: the other side's trend decides.
    for place, inward in (1, 1), (-2, -1):
        trend = 2 * scores[place + inward] - scores[place + 2 * inward]
        heights[place] = min(heights[place], abs(scores[place] - trend))
    return medians, heights

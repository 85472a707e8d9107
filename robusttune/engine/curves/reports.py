"""One run's reports, read so that no single one decides. Higher is better, where it matters."""

from __future__ import annotations

import statistics
from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np

from robusttune.common.arrays import Array

LARGEST = 1e100  # of a reading; sums and squares of these are still floats
WINDOW = 5  # the latest reports, of which a reading is made
TO_DEVIATION = 1.5  # from a median absolute deviation
WILD = 6.0  # a miss of this many usual moves between reports


def reading(window: Sequence[float]) -> float:
    """Return the second best report. Of two it is the better, which no third could beat."""
    return sorted(window)[-2 if len(window) > 2 else -1]


def reading_at(scores: Sequence[float], count: int) -> float:
    """Return the reading after so many reports, in hindsight. On a steep curve, one flattering
    report must not lift it by a whole step, or the run would look false throughout."""
    window = list(scores[max(count - WINDOW, 0) : count])
    if count == 2 and len(scores) > 2:
        first, second, third = scores[:3]
        return second if first > third or first <= second <= third else (first + third) / 2
    if count > 3 and max(window[:-2]) > window[-1] >= window[-2]:
        window.remove(max(window))
    return reading(window)


def best_reading(scores: Array) -> float:
    """Return the best reading that the run has had."""
    if len(scores) <= WINDOW:
        return reading(scores.tolist())
    windows = np.lib.stride_tricks.sliding_window_view(scores, WINDOW)
    return float(np.sort(windows)[:, -2].max())


def usual_move(scores: Sequence[float]) -> float:
    """Ties, as on a floor or a ceiling, say nothing of how far reports move. Nor do the two moves
    that one false report makes among them."""
    moves = [abs(later - score) for score, later in pairwise(scores) if later != score]
    return statistics.median_low(moves) if len(moves) > min(2, len(scores) - 2) else 0.0


def course_of(scores: Array, keeps_best: bool) -> int:
    """Return 1 if the run got better by more than its jitter, -1 if worse, and otherwise 0."""
    if len(scores) < 3:
        return 0
    least = 2 * usual_move(scores[:: 1 + len(scores) // 100].tolist())
    start = scores[: 1 + (len(scores) > WINDOW)].min()  # a first report may flatter
    rise = best_reading(scores[1:]) - start
    fall = start - reading(scores[1:][-WINDOW:].tolist())
    if rise >= least and rise > (0 if keeps_best else max(fall, 0)):
        return 1
    return -1 if fall > 0 and fall >= least / 2 else 0


def slope_of(steps: Sequence[float], scores: Sequence[float]) -> float:
    """Return Siegel's repeated median, which fewer than half of the reports cannot bend."""
    points = list(zip(steps, scores, strict=True))
    return statistics.median(
        statistics.median((y - b) / (x - a) for a, b in points if a != x) for x, y in points
    )


def false_reports(
    reports: Sequence[float], first: float | None, final: float | None, least: float
) -> Iterator[tuple[int, float, float]]:
    """Yield the place, the expected value and the chance of each report that sticks out.

    It must do so far beyond the run's usual moves, and by `least`. At the two ends, only the value
    that is believed instead can judge a report.
    """
    scores = np.clip(reports, -LARGEST, LARGEST)
    scores[0] = scores[0] if first is None else first
    expected, heights = spikes(scores)
    for end, believed in (0, first), (-1, final):
        expected[end] = reports[end] if believed is None else believed
        heights[end] = abs(expected[end] - reports[end])
    moves = np.sort(np.abs(np.diff(scores)))
    least = max(WILD * moves[(len(moves) - 1) // 2 if len(moves) > WINDOW else 0], least)
    for place in np.flatnonzero(heights > least).tolist():
        chance = float(1 - least / heights[place] / 2 + 0.01)
        yield place, float(expected[place]), round(min(chance, 0.99), 2)


def spikes(scores: Array) -> tuple[Array, Array]:
    """Return each report's running median, and how far it sticks out from that and from both sides.

    Nothing sticks out of a curve that only rises, or only falls, however steeply. It takes four
    reports.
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

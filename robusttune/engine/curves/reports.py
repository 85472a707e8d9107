"""One run's reports, read so that no single one decides. Higher is better, where it matters."""

from __future__ import annotations

import math
import statistics
from bisect import bisect_left
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from robusttune.common.arrays import Array

MOST_REPORTS = 100_000  # of one trial
HALVINGS = 5  # the first rung is at 1/32 of a run, at the earliest
WINDOW = 5  # the latest reports, of which a reading is made
WILD = 6.0  # a miss of this many usual moves between reports


def rungs_of(steps: int) -> list[float]:
    """The steps at which a run may be stopped."""
    return [steps / 2**k for k in range(HALVINGS, 0, -1) if steps >= 2**k] or [steps / 2]


def passing(steps: Sequence[float], rung: float) -> int:
    """How many reports a run has once it passes this rung. One alone passes none."""
    return max(bisect_left(steps, rung) + 1, 2)


def reading(window: Sequence[float]) -> float:
    """The second best of the latest reports. Of two it is the better: no third could beat that."""
    return sorted(window)[-2 if len(window) > 2 else -1]


def slope_of(steps: Sequence[float], scores: Sequence[float]) -> float:
    """Siegel's repeated median, which fewer than half of the reports cannot bend."""
    points = list(zip(steps, scores, strict=True))
    return statistics.median(
        statistics.median((y - b) / (x - a) for a, b in points if a != x) for x, y in points
    )


def last_miss(steps: Sequence[float], scores: Sequence[float]) -> tuple[float, float]:
    """How far the last report is from the trend before it, and how far reports usually move."""
    times, values = steps[-2 * WINDOW : -1], scores[-2 * WINDOW : -1]
    slope = slope_of(times, values)
    expected = statistics.median(
        value + slope * (steps[-1] - step) for step, value in zip(times, values, strict=True)
    )
    longer = scores[-max(2 * WINDOW, min(len(scores) // 2, 10 * WINDOW)) : -1]
    move = statistics.median_low(abs(later - value) for value, later in pairwise(longer))
    return scores[-1] - expected, max(move, abs(slope) * (steps[-1] - steps[-2]))


def final_score(
    steps: Sequence[float], scores: Sequence[float], usual_misses: Sequence[float] = ()
) -> float:
    """The last report, unless it is wild. `usual_misses` are those of other runs: every run may
    jump at its last step, as when the learning rate ends at 0."""
    if len(scores) < WINDOW - 1:
        return scores[-1]
    miss, move = last_miss(steps, scores)
    usual = statistics.median(usual_misses) if len(usual_misses) > 1 else 0.0
    if len(usual_misses) > 1:
        move = max(move, statistics.median_low(map(abs, usual_misses)))
    if not min(abs(miss), abs(miss - usual)) > WILD * move:
        return scores[-1]
    # Not from `miss`, in which a huge report has left no digits.
    expected = -last_miss(steps, [*scores[:-1], 0.0])[0] + usual
    return expected if math.isfinite(expected) else reading(scores[-WINDOW:])


def spikes(scores: Array) -> tuple[Array, Array]:
    """Each report's running median, and how far it sticks out from that and from both its sides.

    Nothing sticks out of a curve that only rises, or only falls, however steeply.
    It takes 4 reports.
    """
    medians, heights = _heights(scores)
    # On a slope, a spike log_ratios its neighbours' medians. They are measured again without it.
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

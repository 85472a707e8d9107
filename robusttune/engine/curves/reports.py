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
LEAST_JITTER = 0.1  # of the gaps between runs; a smaller move changes no ranking
LEAST_GAIN = 0.4  # the weight of the last report in a final score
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
    """Ties, as on a floor or a ceiling, say nothing of how far reports move."""
    moves = [abs(later - score) for score, later in pairwise(scores) if later != score]
    return statistics.median_low(moves or [0.0])


def course_of(scores: Array, keeps_best: bool) -> int:
    """1 if the run got better by more than its jitter, -1 if it got worse, and otherwise 0."""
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
    """Siegel's repeated median, which fewer than half of the reports cannot bend."""
    points = list(zip(steps, scores, strict=True))
    return statistics.median(
        statistics.median((y - b) / (x - a) for a, b in points if a != x) for x, y in points
    )


class Tail(NamedTuple):
    """A run's last reports."""

    earlier: list[float]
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
    return Tail(values[-max(len(scores) // 2, 3) :], scores[-1], expected, move)


class Ends:
    """How the study's runs end: all may jump at the last step, as when the learning rate ends at 0,
    and all may jitter."""

    def __init__(self, tails: Sequence[Tail] = (), smooths: bool = False) -> None:
        self._jump, self.move, self._gain, self._lag = 0.0, 0.0, 1.0, 0.0
        if len(tails) < 3:
            return
        misses = [tail.miss for tail in tails]
        moves = [tail.move for tail in tails if tail.move] or [0.0]
        self._jump = statistics.median(misses)
        self.move = max(statistics.median_low(map(abs, misses)), statistics.median_low(moves))
        curves = list(map(self._mended, tails))
        gaps = (abs(one[-1] - other[-1]) for one, other in pairwise(curves))
        if smooths and self.move > LEAST_JITTER * statistics.median(gaps):
            self._gain = _gain([own[:-1] for own in curves])
            self._lag = statistics.median(
                self._mended(tail)[-1] - self._level(tail) for tail in tails
            )

    @property
    def jitter(self) -> float:
        """The usual move, if that could change the ranking."""
        return self.move if self._gain < 1 else 0.0

    def is_wild(self, tail: Tail) -> bool:
        miss = min(abs(tail.miss), abs(tail.miss - self._jump))
        return miss > WILD * max(tail.move, self.move)

    def smoothed(self, tail: Tail) -> float:
        """It ranks configurations better, since another run would not have the same jitter."""
        return self._level(tail) + self._lag if self.jitter else self.last(tail)

    def last(self, tail: Tail) -> float:
        """The last report, unless it is wild."""
        return tail.expected + self._jump if self.is_wild(tail) else tail.score

    def _mended(self, tail: Tail) -> list[float]:
        middle, most = statistics.median(tail.earlier), WILD * max(tail.move, self.move)
        earlier = [score if abs(score - middle) <= most else middle for score in tail.earlier]
        return [*earlier, min(max(self.last(tail), -LARGEST), LARGEST)]

    def _level(self, tail: Tail) -> float:
        level, *later = self._mended(tail)
        for score in later:
            level += self._gain * (score - level)
        return level


def _gain(curves: list[list[float]]) -> float:
    """The share of all movement that gets a run anywhere (Kaufman's efficiency ratio)."""
    paths = ((abs(own[-1] - own[0]), float(np.abs(np.diff(own)).sum())) for own in curves)
    return max(statistics.fmean([net / path for net, path in paths if path] or [1]), LEAST_GAIN)


def instead_of_first(steps: Sequence[float], scores: Array, ends: Ends) -> float | None:
    """The trend's value, if the first report is far above the start of a curve that then rises."""
    count = 2 * WINDOW
    first = tail_of([-step for step in steps[:count]][::-1], scores[:count][::-1].tolist())
    is_wild = first.miss > WILD * max(first.move, ends.move) and scores[1] < scores[2:].max()
    return first.expected if is_wild else None


def peak_of(steps: Sequence[float], reports: Array, ends: Ends) -> int:
    """The place of the best report that does not stick out of the curve."""
    scores = np.clip(reports, -LARGEST, LARGEST)
    if len(scores) < WINDOW - 1:
        return int(scores.argmax())
    if (first := instead_of_first(steps, scores, ends)) is not None:
        scores[0] = first
    is_wild = _spikes(scores)[1] > WILD * max(usual_move(scores.tolist()), ends.move)
    is_wild[-1] = ends.is_wild(tail_of(steps, scores.tolist()))
    is_wild[0] = first is not None
    return int(np.where(is_wild, -np.inf, reports).argmax())


def false_reports(
    reports: Sequence[float], first: float | None, final: float | None, least: float
) -> Iterator[tuple[int, float, float]]:
    """The place, the expected value and the chance of each that sticks out far beyond the run's
    usual moves, and by `least`. At the ends, only what is believed instead can judge one."""
    scores = np.clip(reports, -LARGEST, LARGEST)
    scores[0] = scores[0] if first is None else first
    expected, heights = _spikes(scores)
    for end, believed in (0, first), (-1, final):
        expected[end] = reports[end] if believed is None else believed
        heights[end] = abs(expected[end] - reports[end])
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

"""Recognises a fixed seed: repeats agree to the digit, while near copies scatter.

The best score is then partly luck, and only a near copy draws again. So near copies count as one
configuration's repeats, and the model sees the noise that a fresh seed would have.

However steep an objective is, a nearer copy differs less. Luck does not, so it breaks the Lipschitz
bound that a further copy in the same direction shows.
"""

from __future__ import annotations

import math
from collections import Counter, defaultdict
from typing import Literal

import numpy as np

from robusttune.common.arrays import Array, Point
from robusttune.engine.observations import ScoreLog
from robusttune.engine.surrogate.neighbours import NEAR, are_copies, fine_axes
from robusttune.space import Space
from robusttune.storage.history import OUTSIDE

FURTHER = 10.0  # times a copy's distance: from there on, other configurations show the slope
SLOPES = 5  # the nearest of those
STEEPER = 4.0  # times that slope
SMOOTH_COPIES = 2  # that show a smooth objective
MOST_COPIES = 5  # that are asked for while none scatters
MOST_JUDGED = 30  # copies; the first ones decide
SECOND_COPY_FROM = 40  # scores; in a shorter study, one copy that does not scatter will do
IN_LINE = 0.01  # between two directions

# A copy ties, follows the slope, is steeper than other configurations, or than a further copy too.
Gap = Literal["tie", "smooth", "steep", "scatter"]


class Seeds:
    """Follows one log. Each copy is judged by the scores before it, whenever that is done."""

    def __init__(self, space: Space, points: list[Point], log: ScoreLog) -> None:
        self.log, self._points, self._fine = log, points, fine_axes(space)
        self.copied: int | None = None  # the original whose copies are to tell
        self._counted = self._judged = 0  # rows
        self._first: dict[int, float] = {}  # by configuration: its first score
        self._ties = self._differences = 0  # among repeats
        self._lowest = math.inf
        self._originals: list[int] = []  # by configuration: the first one of which it is a copy
        self._where = np.empty((0, space.dimension))  # by configuration; NaN for a copy
        self._rows: dict[int, dict[int, int]] = defaultdict(dict)  # by original and configuration
        self._gaps: Counter[Gap] = Counter()

    def catch_up(self) -> None:
        log = self.log
        for row in range(self._counted, len(log)):
            self._count(log.configs[row], log.values[row])
        self._counted = len(log)
        while self.may_be_fixed and self._judged < len(log):
            if self._is_shown_smooth or self._gaps.total() >= MOST_JUDGED:
                break
            self._judge(self._judged)
            self._judged += 1

    @property
    def may_be_fixed(self) -> bool:
        """Repeats agree, and the space has near copies."""
        return self._ties > 2 * self._differences and bool(self._fine.any())

    @property
    def is_fixed(self) -> bool:
        return self.may_be_fixed and self._scatters

    @property
    def is_smooth(self) -> bool:
        return self.may_be_fixed and (self._is_shown_smooth or self._seems_smooth)

    @property
    def is_open(self) -> bool:
        """More near copies would tell."""
        is_enough = self._seems_smooth and len(self.log) < SECOND_COPY_FROM
        return self.may_be_fixed and not (self._scatters or self._is_shown_smooth or is_enough)

    def original(self, config: int) -> int:
        if not self.may_be_fixed or config == OUTSIDE:
            return config
        if len(self._where) <= config:
            self._where = np.vstack([self._where, np.full((config + 1, len(self._fine)), np.nan)])
        for new in range(len(self._originals), config + 1):
            point, axis = np.array(self._points[new]), self._fine.argmax()
            (near,) = np.nonzero(np.abs(self._where[:new, axis] - point[axis]) <= NEAR)
            near = near[are_copies(self._where[near], point, self._fine)]
            self._originals.append(int(near[0]) if len(near) else new)
            self._where[new] = np.nan if len(near) else point
        return self._originals[config]

    def draws(self, logs: list[ScoreLog]) -> Array:
        """The rows that are no mere repeat: the trial and the original, then each log's score."""
        configs, values = np.array(self.log.configs), np.array(self.log.values)
        rows = np.sort(np.unique(configs + 1j * values, return_index=True, equal_nan=False)[1])
        originals = [self.original(config) for config in configs[rows].tolist()]
        columns = (np.array(log.values)[rows] for log in logs)
        return np.column_stack([np.array(self.log.trials)[rows], originals, *columns])

    @property
    def _scatters(self) -> bool:
        gaps = self._gaps
        against = max(gaps["smooth"], gaps["tie"] / MOST_COPIES)
        # Integers have no nearer copies, so there it takes several that are steep.
        is_shown = gaps["scatter"] or (gaps["steep"] >= MOST_COPIES - 1 and not gaps["smooth"])
        return bool(is_shown) and gaps["scatter"] + gaps["steep"] >= against

    @property
    def _seems_smooth(self) -> bool:
        """One tie says little, since a seed may have few outcomes."""
        gaps = self._gaps
        return bool(gaps["smooth"] or gaps["tie"] > 1) and not (gaps["steep"] or gaps["scatter"])

    @property
    def _is_shown_smooth(self) -> bool:
        gaps = self._gaps
        is_enough = gaps["smooth"] >= SMOOTH_COPIES or gaps["smooth"] + gaps["tie"] >= MOST_COPIES
        return is_enough and not self._scatters

    def _count(self, config: int, value: float) -> None:
        if math.isnan(value):
            return
        self._lowest = min(self._lowest, value)
        if config not in self._first:
            self._first[config] = value
        elif value != self._first[config]:
            self._differences += 1
        elif value > self._lowest:  # runs that never learn tie anyway
            self._ties += 1

    def _judge(self, row: int) -> None:
        config = self.log.configs[row]
        rows = self._rows[original := self.original(config)]
        if math.isnan(self.log.values[row]) or config in rows:
            return
        if rows:
            gap = self._gap(row, *rows.values())
            self._gaps[gap] += 1
            self.copied = None if gap == "tie" else original
        rows[config] = row

    def _gap(self, row: int, first: int, *copies: int) -> Gap:
        """From the first score of its original to the one in this row."""
        values = np.array(self.log.values[: row + 1]) / 2
        points = np.array([self._points[config] for config in self.log.configs[: row + 1]])
        rises, apart = np.abs(values - values[first]), np.abs(points - points[first]).max(axis=1)
        if not rises[row]:
            return "tie"
        (further,) = np.nonzero((apart >= FURTHER * apart[row]) & ~np.isnan(rises))
        further = further[np.argsort(apart[further], kind="stable")]
        allowed = rises[further] * (apart[row] / apart[further])
        ways = (points[further] - points[first]) / apart[further, None]
        is_in_line = np.abs(ways - (points[row] - points[first]) / apart[row]).max(axis=1) < IN_LINE
        by_copies = allowed[np.isin(further, copies) & is_in_line]
        bound = by_copies.max(initial=np.median(allowed[:SLOPES]) if len(further) else np.inf)
        if rises[row] / STEEPER <= bound:
            return "smooth"
        return "scatter" if len(by_copies) else "steep"

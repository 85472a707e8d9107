"""Recognises a fixed seed: repeats agree to the digit, while near copies scatter.

The best score is then partly luck, and only a near copy draws again. So near copies count as one
configuration's repeats, and the model sees the noise that a fresh seed would have.
"""

from __future__ import annotations

import math

import numpy as np

from robusttune.common.arrays import Array, Point
from robusttune.engine.observations import ScoreLog
from robusttune.engine.surrogate.neighbours import NEAR, are_copies, fine_axes
from robusttune.space import Space
from robusttune.storage.history import OUTSIDE

FURTHER = 10.0  # times a copy's distance: from there on, other configurations show the slope
SLOPES = 5  # the nearest of those
STEEPER = 3.0  # times their median slope, which no smooth objective has between near copies
MOST_PAIRS = 30  # the first ones decide
SMOOTH_PAIRS = 2  # that must follow the slope before no more copies are asked for
MOST_COPIES = 4  # that are asked for in any case


class Seeds:
    """Follows one log. Each pair is judged by the scores before it, whenever that is done."""

    def __init__(self, space: Space, points: list[Point], log: ScoreLog) -> None:
        self.log, self._points = log, points
        self._fine = fine_axes(space)
        self._first: dict[int, float] = {}  # by configuration: its first score
        self._ties = self._differences = self._counted = self._compared = 0
        self._lowest = math.inf
        self._originals: list[int] = []  # by configuration: the first one of which it is a copy
        self._where = np.empty((0, space.dimension))  # of those that are no copy; else NaN
        self._drawn: dict[int, tuple[int, float]] = {}  # by original: its first score, and whose
        self._seen: set[int] = set()
        self._scattered = self._smooth = self._level = 0

    def catch_up(self) -> None:
        log = self.log
        for config, value in zip(
            log.configs[self._counted :], log.values[self._counted :], strict=True
        ):
            self._count(config, value)
        self._counted = len(log)
        while self.may_be_fixed and self._compared < len(log) and self._pairs < MOST_PAIRS:
            self._compare(self._compared)
            self._compared += 1

    @property
    def may_be_fixed(self) -> bool:
        """Repeats agree, and the space has near copies."""
        return self._ties > 2 * self._differences and bool(self._fine.any())

    @property
    def is_fixed(self) -> bool:
        return self.may_be_fixed and self._scattered >= max(
            self._smooth, self._level / MOST_COPIES, 1
        )

    @property
    def is_smooth(self) -> bool:
        is_enough = self._smooth >= SMOOTH_PAIRS or self._pairs >= MOST_COPIES
        return is_enough and not self.is_fixed

    @property
    def is_open(self) -> bool:
        """More near copies would tell."""
        return self.may_be_fixed and not (self.is_fixed or self.is_smooth)

    @property
    def has_plateau(self) -> bool:
        """A near copy has tied, as on a ceiling. That says nothing of the seed."""
        return self._level > 0

    def original(self, config: int) -> int:
        if not self.may_be_fixed or config == OUTSIDE:
            return config
        if len(self._where) <= config:
            spare = np.full((config + 1, len(self._fine)), np.nan)
            self._where = np.vstack([self._where, spare])
        for new in range(len(self._originals), config + 1):
            point, axis = np.array(self._points[new]), self._fine.argmax()
            (near,) = np.nonzero(np.abs(self._where[:new, axis] - point[axis]) <= NEAR)
            near = near[are_copies(self._where[near], point, self._fine)]
            self._originals.append(int(near[0]) if len(near) else new)
            self._where[new] = np.nan if len(near) else point
        return self._originals[config]

    def arm(self, config: int) -> int:
        """The configuration that its scores count for."""
        return self.original(config) if self.is_fixed else config

    def draws(self, logs: list[ScoreLog]) -> Array:
        """The rows that are no mere repeat: the trial and the original, then each log's score."""
        configs, values = np.array(self.log.configs), np.array(self.log.values)
        rows = np.sort(np.unique(configs + 1j * values, return_index=True, equal_nan=False)[1])
        originals = [self.original(config) for config in configs[rows].tolist()]
        columns = (np.array(log.values)[rows] for log in logs)
        return np.column_stack([np.array(self.log.trials)[rows], originals, *columns])

    @property
    def _pairs(self) -> int:
        return self._scattered + self._smooth + self._level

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

    def _compare(self, row: int) -> None:
        config, value = self.log.configs[row], self.log.values[row]
        if math.isnan(value) or config in self._seen:
            return
        self._seen.add(config)
        other, earlier = self._drawn.setdefault(self.original(config), (config, value))
        if other == config:
            return
        if value == earlier:
            self._level += 1
        elif self._is_too_steep(np.array(self._points[other]), earlier, row):
            self._scattered += 1
        else:
            self._smooth += 1

    def _is_too_steep(self, point: Array, value: float, row: int) -> bool:
        """Whether the score in that row breaks the Lipschitz bound that the earlier ones show."""
        points = np.array([self._points[config] for config in self.log.configs[: row + 1]])
        apart = np.abs(points - point).max(axis=1)
        rises = np.abs(np.array(self.log.values[: row + 1]) / 2 - value / 2)
        (further,) = np.nonzero((apart >= FURTHER * apart[row]) & ~np.isnan(rises))
        further = further[np.argsort(apart[further], kind="stable")[:SLOPES]]
        if not len(further):
            return False
        return bool(
            rises[row] / STEEPER > np.median(rises[further] * (apart[row] / apart[further]))
        )

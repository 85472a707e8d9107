"""The centre of the box, then space-filling points, for as long as no model can choose better."""

from __future__ import annotations

import numpy as np

from robusttune.common.randomness import generator
from robusttune.common.sobol import sobol_points
from robusttune.space import Codes, Space
from robusttune.storage.history import OUTSIDE, History

OPENING = 6  # trials
FRONT_OPENING = 12  # with several objectives, whose best points lie all over the box
SOBOL_POINTS = 256  # balanced at a power of two; later points are random
DRAWS = 200  # random points among which an untried one is looked for
LATEST_TRIALS = 200  # that count towards the least tried configuration


class Opening:
    def __init__(self, space: Space, history: History, seed: int) -> None:
        self._space, self._history, self._seed = space, history, seed
        self._points: list[list[float]] = []

    def lasts(self, scores: int, is_front: bool) -> bool:
        """Open trials count towards its length, but half of it must have scores."""
        length = FRONT_OPENING if is_front else OPENING
        return scores < length / 2 or scores + len(self._history.deadlines) < length

    def untried(self, number: int) -> Codes | None:
        """A configuration that no trial has had; None if there seems to be none left."""
        if number < SOBOL_POINTS:
            codes = self._space.codes_at(self._point(number))
            if codes not in self._history.configs:
                return codes
        draws = generator(self._seed, number, b"opening").random((DRAWS, self._space.dimension))
        candidates = (self._space.codes_at(point) for point in draws.tolist())
        return next((codes for codes in candidates if codes not in self._history.configs), None)

    def least_tried(self) -> Codes:
        counts = np.bincount(
            [r.config for r in self._history.records[-LATEST_TRIALS:] if r.config != OUTSIDE],
            minlength=len(self._history.codes),
        )
        return self._history.codes[int(counts.argmin())]

    def _point(self, number: int) -> list[float]:
        if not self._points:
            rng = generator(self._seed, 0, b"sobol")
            points = sobol_points(self._space.dimension, SOBOL_POINTS, rng)
            points[0, ~self._space.unordered] = 0.5  # people put a range around a value that works
            self._points = points.tolist()
        return self._points[number]

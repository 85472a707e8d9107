"""Space-filling points, for as long as there are too few scores to model."""

from __future__ import annotations

import math

import numpy as np

from robusttune.randomness import generator
from robusttune.sobol import sobol_points
from robusttune.space import Codes, Space
from robusttune.storage.history import OUTSIDE, History

OPENING_SHARE = 0.2  # of a known budget
LONGEST_OPENING = 24
DRAWS = 200  # random points among which an untried one is looked for
LATEST_TRIALS = 200  # that count towards the least tried configuration
SHORTEST_OPENING = 6


class Opening:
    def __init__(self, space: Space, history: History, seed: int) -> None:
        self._space, self._history, self._seed = space, history, seed
        self._sobol: list[list[float]] = []
        self._sobol_count = 1 << (2 * LONGEST_OPENING).bit_length()  # balanced at a power of two

    def lasts(self, scores: int, n_trials: int | None) -> bool:
        """Open trials count towards its length, but half of it must have scores."""
        planned = OPENING_SHARE * (n_trials or math.inf)
        # Earlier trials that the space no longer holds have done their part of it.
        length = max(min(planned, LONGEST_OPENING) - self._history.n_outside, SHORTEST_OPENING)
        return scores < length / 2 or scores + len(self._history.deadlines) < length

    def untried(self, number: int) -> Codes | None:
        """A configuration that no trial has had; None if there seems to be none left."""
        if number < self._sobol_count:
            codes = self._space.codes_at(self._sobol_point(number))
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

    def _sobol_point(self, number: int) -> list[float]:
        if not self._sobol:
            rng = generator(self._seed, 0, b"sobol")
            self._sobol = sobol_points(self._space.dimension, self._sobol_count, rng).tolist()
        return self._sobol[number]

"""Space-filling points, for as long as there are too few scores to model."""

from __future__ import annotations

import numpy as np

from robusttune.randomness import generator
from robusttune.space import Codes, Space
from robusttune.storage.history import History

SOBOL_POINTS = 64
REDRAWS = 200


class Opening:
    def __init__(self, space: Space, history: History, seed: int) -> None:
        self._space, self._history, self._seed = space, history, seed
        self._sobol: list[list[float]] = []

    def untried(self, number: int) -> Codes | None:
        """A configuration that no trial has had; None if there seems to be none left."""
        if number < SOBOL_POINTS:
            codes = self._space.codes_at(self._sobol_point(number))
            if codes not in self._history.configs:
                return codes
        draws = generator(self._seed, number, b"opening").random((REDRAWS, self._space.dimension))
        candidates = (self._space.codes_at(point) for point in draws.tolist())
        return next((codes for codes in candidates if codes not in self._history.configs), None)

    def least_tried(self) -> Codes:
        counts = np.bincount(
            [record.config for record in self._history.records[-1000:]],
            minlength=len(self._history.codes),
        )
        return self._history.codes[int(counts.argmin())]

    def _sobol_point(self, number: int) -> list[float]:
        if not self._sobol:
            from scipy.stats import qmc  # slow to import, and reading a study does not need it

            engine = qmc.Sobol(self._space.dimension, seed=generator(self._seed, 0, b"sobol"))
            self._sobol = engine.random(SOBOL_POINTS).tolist()
        return self._sobol[number]

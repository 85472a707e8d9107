"""What runs have cost, and what the next one will.

The logarithm of a cost has the same model as a score. So one that is absurd counts as false, and a
slow worker gets an offset. A run that failed or was stopped says nothing of what a full one costs.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from robusttune.common.arrays import Array
from robusttune.engine.observations import ScoreLog, Traits
from robusttune.engine.surrogate.fits import Fit, Fits
from robusttune.storage.history import OUTSIDE, History, Record

BEYOND = 1.0  # how far the log of an expected cost may lie outside those of the believed ones


class Costs:
    """`of` gives a finished run's cost, or None if that is unknown or absurd."""

    def __init__(self, history: History, of: Callable[[Record], float | None]) -> None:
        self._history, self.of = history, of
        self._rows: list[tuple[int, float]] = []
        self._fits: Fits | None = None
        self._latest: tuple[int, Fit | None] = (-1, None)  # by the number of events

    def expected(self, points: Array) -> Array:
        """Return the cost of a full run at each point, or 0 while nothing is known."""
        if not (fit := self._fit()):
            return np.zeros(len(points))
        model = fit.model
        believed = model.scores.values[model.is_believed | ~model.is_believed.any()]
        logs = model.warp.scores(model.at(points).mean)
        slack = min(BEYOND, float(np.ptp(believed)))
        logs = logs.clip(believed.min() - slack, believed.max() + slack) + fit.level
        with np.errstate(over="ignore"):
            return np.asarray(np.exp(-logs))

    def _fit(self) -> Fit | None:
        history = self._history
        if self._latest[0] != len(history.events):
            records = ((end.trial, history.records[end.trial]) for end in history.endings)
            rows = [
                (trial, cost)
                for trial, record in records
                if record.state == "complete"
                and record.config != OUTSIDE
                and (cost := self.of(record))
            ]
            if not self._fits or rows[: len(self._rows)] != self._rows:
                log = ScoreLog(history.points, Traits(is_deterministic=True))
                self._rows, self._fits = [], Fits(history.space, log, stepwise=False)
            for trial, cost in rows[len(self._rows) :]:
                record = history.records[trial]
                self._fits.log.append(trial, record.config, record.worker, -math.log(cost))
                self._rows.append((trial, cost))
            self._latest = len(history.events), self._fits.current(False) if rows else None
        return self._latest[1]

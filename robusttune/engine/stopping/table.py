"""Some runs as arrays, with what their workers and their periods add taken off."""

from __future__ import annotations

import numpy as np

from robusttune.common.arrays import Array, Indices, Point
from robusttune.engine.stopping.runs import Run
from robusttune.engine.stopping.warp import LARGEST, CurveScale
from robusttune.engine.surrogate.levels import Levels

MOST_RUNS = 200  # the latest, and as many of the earlier ones that went furthest


class Table:
    def __init__(self, runs: list[Run], levels: Levels, points: list[Point]) -> None:
        earlier = sorted(runs[:-MOST_RUNS], key=lambda run: (run.depth, run.readings[run.depth]))
        kept = set(earlier[-MOST_RUNS // 2 :])
        self.runs = [run for run in runs[:-MOST_RUNS] if run in kept] + runs[-MOST_RUNS:]
        rows, workers, self.depths = np.array([(r.row, r.worker, r.depth) for r in self.runs]).T
        self.offsets = levels.at(rows, workers)
        readings = np.array([run.readings for run in self.runs])
        self.alive = np.isfinite(readings)
        readings[self.alive] = np.clip(readings[self.alive], -LARGEST, LARGEST)
        self.readings = readings - self.offsets[:, None]
        self.points = np.array([points[run.config] for run in self.runs])
        self.warp = CurveScale(self.readings, self.depths)
        self.rewards = self.warp.rewards(self.readings)

    def reached(self, rung: int) -> Indices:
        return np.flatnonzero(self.alive[:, rung])

    def rewards_up_to(self, rung: int) -> Array:
        """Each run's last reward up to that rung; without reports, its final one."""
        rewards = self.rewards[np.arange(len(self.runs)), np.minimum(self.depths, rung)]
        return np.where(np.isnan(rewards), self.rewards[:, -1], rewards)

"""The scores of a study in order of arrival. Higher is better here; NaN is a failed trial."""

from __future__ import annotations

from array import array
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from robusttune.arrays import Array, Indices, Mask, Point

UNNAMED = 0  # the worker number of scores that name no worker


@dataclass(frozen=True)
class Scores:
    """Some of a study's scores, grouped by configuration."""

    rows: Indices  # per score: its place in the log
    values: Array  # per score
    workers: Indices  # per score
    groups: Indices  # per score: its place in `configs`
    configs: Indices  # per group: the configuration's number in the study
    points: Array  # per group

    def total(self, per_score: Array | Mask) -> Array:
        """Sum over each configuration's scores."""
        sums = np.bincount(self.groups, per_score, minlength=len(self.configs))
        return sums.astype(float, copy=False)

    @cached_property
    def counts(self) -> Array:
        return np.bincount(self.groups).astype(float)

    @cached_property
    def valid(self) -> Mask:
        return ~np.isnan(self.values)

    @cached_property
    def several_workers(self) -> bool:
        return bool(np.count_nonzero(np.bincount(self.workers)[UNNAMED + 1 :]) > 1)

    def witnessed(self, chosen: Mask | list[int]) -> bool:
        """Whether these scores come from more than one worker, if the study has more than one."""
        return not self.several_workers or len(set(self.workers[chosen])) > 1


def later_repeats(keys: Indices) -> Indices:
    """For each entry, how many later ones have the same key."""
    order = np.argsort(keys, kind="stable")
    later = np.empty(len(keys), dtype=np.intp)
    later[order] = np.searchsorted(keys[order], keys[order], "right") - np.arange(1, len(keys) + 1)
    return later


class ScoreLog:
    def __init__(self, points: list[Point]) -> None:
        self.points = points  # by configuration number
        self.worker_names: dict[str | None, int] = {None: UNNAMED}
        self.trials = array("q")
        self.configs = array("q")
        self.workers = array("q")
        self.values = array("d")

    def __len__(self) -> int:
        return len(self.values)

    def append(self, trial: int, config: int, worker: str | None, value: float) -> None:
        self.trials.append(trial)
        self.configs.append(config)
        self.workers.append(self.worker_names.setdefault(worker, len(self.worker_names)))
        self.values.append(value)

    def remove(self, trial: int) -> int:
        """Drop a trial's score and return the row that it had."""
        row = self.trials.index(trial)
        for column in (self.trials, self.configs, self.workers, self.values):
            del column[row]
        return row

    def select(self, rows: Indices) -> Scores:
        configs, groups = np.unique(
            np.frombuffer(self.configs, np.int64)[rows], return_inverse=True
        )
        return Scores(
            rows=rows,
            values=np.frombuffer(self.values)[rows],
            workers=np.frombuffer(self.workers, np.int64)[rows],
            groups=groups,
            configs=configs,
            points=np.array([self.points[config] for config in configs.tolist()]),
        )

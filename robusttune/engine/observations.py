"""The scores of a study in order of arrival. Higher is better here; NaN is a failed trial."""

from __future__ import annotations

import sys
from array import array
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from robusttune.common.arrays import Array, Indices, Mask, Point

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
    # Per group: how many further scores nearby were merged into it, and their mean.
    merged_weights: Array
    merged_values: Array

    def total(self, per_score: Array | Mask) -> Array:
        """Sum over each configuration's scores."""
        sums = np.bincount(self.groups, per_score, minlength=len(self.configs))
        return sums.astype(float, copy=False)

    def scatter(self, values: Array, weights: Array) -> Array:
        """Per configuration: the sum of squares of its values around their mean, so weighted."""
        means = self.total(weights * values) / np.maximum(self.total(weights), sys.float_info.min)
        return self.total(weights * np.square(values - means[self.groups]))

    def only(self, chosen: Mask) -> Scores:
        kept, groups = np.unique(self.groups[chosen], return_inverse=True)
        return Scores(
            self.rows[chosen],
            self.values[chosen],
            self.workers[chosen],
            groups,
            self.configs[kept],
            self.points[kept],
            self.merged_weights[kept],
            self.merged_values[kept],
        )

    @cached_property
    def counts(self) -> Array:
        return np.bincount(self.groups).astype(float)

    @cached_property
    def valid(self) -> Mask:
        return ~np.isnan(self.values)

    @cached_property
    def repeated(self) -> Mask:
        """Per score: whether its configuration has another."""
        return self.counts[self.groups] > 1

    @cached_property
    def successive_repeats(self) -> tuple[Indices, Indices]:
        """Each valid score that has a next one of its configuration, and that next one."""
        places = np.flatnonzero(self.repeated & self.valid)
        places = places[np.argsort(self.groups[places], kind="stable")]
        paired = np.diff(self.groups[places]) == 0
        return places[:-1][paired], places[1:][paired]

    @cached_property
    def is_common(self) -> Mask:
        """Per score: whether another configuration has the same, as on a floor or a ceiling."""
        distinct = np.unique(self.values + 1j * self.groups).real
        return np.isin(self.values, distinct[1:][distinct[1:] == distinct[:-1]])

    @cached_property
    def is_fresh(self) -> Mask:
        """Per score: whether it says anything of the noise. One that repeats an earlier one to the
        digit may be a reused seed, a cache or a ceiling, unless that is the rule in this study."""
        earlier, later = self.successive_repeats
        if not len(earlier):
            return np.ones(len(self.rows), dtype=bool)
        is_fresh = ~self.valid
        if 2 * np.sum(self.values[earlier] == self.values[later]) > len(earlier):
            is_fresh |= ~self.is_common
        is_fresh[np.unique(self.values + 1j * self.groups, return_index=True)[1]] = True
        return is_fresh

    @cached_property
    def ties(self) -> Array:
        """Per score: how often its worker gave it for this configuration, to the digit."""
        pairs = self.groups * (self.workers.max() + 1) + self.workers
        _, kinds, counts = np.unique(
            self.values + 1j * pairs, return_inverse=True, return_counts=True, equal_nan=False
        )
        if counts.max() == 1:
            return np.ones(len(pairs))
        return np.where(self.is_common, 1.0, counts[kinds])

    @cached_property
    def few_outcomes(self) -> bool:
        """Pass or fail, or a count out of a few: there are few values, and repeats mostly differ
        by one step of them, if at all. Such a gap is noise, however wide."""
        outcomes, ranks = np.unique(self.values, return_inverse=True)
        earlier, later = self.successive_repeats
        steps = np.abs(ranks[later] - ranks[earlier])
        return len(outcomes) ** 2 <= len(ranks) and bool(np.sum(steps == 1) > np.sum(steps > 1))

    @cached_property
    def several_workers(self) -> bool:
        return bool(np.count_nonzero(np.bincount(self.workers)[UNNAMED + 1 :]) > 1)

    def is_independent(self, chosen: Mask | list[int]) -> bool:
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
        self._points = points  # by configuration number
        self._coordinates = array("d")  # the same, flat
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

    def select(self, rows: Indices, merged: Scores | None = None) -> Scores:
        """These rows as they were told, with the means of `merged`, whose rows they include."""
        configs, groups = np.unique(
            np.frombuffer(self.configs, np.int64)[rows], return_inverse=True
        )
        means = np.zeros((2, len(configs)))
        if merged is not None:
            places = configs.searchsorted(merged.configs)
            means[:, places] = merged.merged_weights, merged.merged_values
        dimension = len(self._points[0])
        for point in self._points[len(self._coordinates) // dimension :]:
            self._coordinates.extend(point)
        return Scores(
            rows,
            np.frombuffer(self.values)[rows],
            np.frombuffer(self.workers, np.int64)[rows],
            groups,
            configs,
            np.frombuffer(self._coordinates).reshape(-1, dimension)[configs],
            *means,
        )

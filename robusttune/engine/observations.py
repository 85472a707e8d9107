"""The scores of a study in order of arrival. Higher is better here, and a failed run has none.

An arm is a configuration that has at least one of the scores at hand.
"""

from __future__ import annotations

import math
from array import array
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import bdtrc

from robusttune.common.arrays import Array, Indices, Mask, Point
from robusttune.measures import is_several
from robusttune.settings import Settings

UNNAMED = 0  # the worker number of scores that name no worker
TIE_SIGNIFICANCE = 0.02  # for more ties among repeats than chance would give
DECLARED_TIES = 3  # how many ties `deterministic=True` counts as


@dataclass(frozen=True)
class Traits:
    """What a study's settings say about the scores of one measure."""

    is_objective: bool = True
    is_on_front: bool = False  # it is one of several objectives
    limit: float | None = None  # signed like the scores; of two limits, the lower one
    is_deterministic: bool = False
    has_forecasts: bool = False  # the scores with an error are forecasts, and the others are real


@dataclass(frozen=True)
class Scores:
    """Some of a study's scores, grouped by arm."""

    traits: Traits
    rows: Indices  # per score: its place in the log
    values: Array  # per score
    errors: Array  # per score: the standard error that came with it, or NaN
    workers: Indices  # per score
    arms: Indices  # per score: its place in `configs`
    configs: Indices  # per arm: the configuration's number in the study
    points: Array  # per arm
    # Per arm, in a long study: the mean of the further scores that were merged into it, and its
    # precision as a reward.
    merged_precisions: Array
    merged_values: Array
    retracted: Array  # per worker: how many more of its scores were retracted than of the others'

    def total(self, per_score: Array | Mask) -> Array:
        """Sum over each arm's scores."""
        sums = np.bincount(self.arms, per_score, minlength=len(self.configs))
        return sums.astype(float, copy=False)

    def only(self, chosen: Mask | Indices) -> Scores:
        kept, arms = np.unique(self.arms[chosen], return_inverse=True)
        return replace(
            self,
            rows=self.rows[chosen],
            values=self.values[chosen],
            errors=self.errors[chosen],
            workers=self.workers[chosen],
            arms=arms,
            configs=self.configs[kept],
            points=self.points[kept],
            merged_precisions=self.merged_precisions[kept],
            merged_values=self.merged_values[kept],
        )

    @cached_property
    def counts(self) -> Array:
        """Count each arm's scores."""
        return np.bincount(self.arms).astype(float)

    @cached_property
    def repeated(self) -> Mask:
        """Return the scores whose arm has another."""
        return self.counts[self.arms] > 1

    @cached_property
    def successive_repeats(self) -> tuple[Indices, Indices]:
        """Return each score that has a next one in its arm, and that next one."""
        places = np.flatnonzero(self.repeated)
        places = places[np.argsort(self.arms[places], kind="stable")]
        paired = np.diff(self.arms[places]) == 0
        return places[:-1][paired], places[1:][paired]

    @cached_property
    def ties(self) -> Indices:
        """Count how often each score occurs in its arm, to the digit."""
        _, kinds, counts = self._distinct
        return counts[kinds]

    @cached_property
    def is_coarse(self) -> Mask:
        """Return the scores that are the floor, or that another arm has too."""
        distinct, kinds, _ = self._distinct
        _, places, counts = np.unique(distinct, return_inverse=True, return_counts=True)
        return np.asarray((counts[places[kinds]] > 1) | (places[kinds] == 0))

    @cached_property
    def resolution(self) -> float:
        """Return the smallest step between two scores, which is infinite if all are the same."""
        halves = np.unique(self.values / 2)
        return 2 * float(np.diff(halves).min(initial=math.inf))

    @cached_property
    def is_exact(self) -> bool:
        """Return whether most repeats agree to the digit, and chance cannot explain it."""
        earlier, later = self.successive_repeats
        is_tie = self.values[earlier] == self.values[later]
        # A noisy measure would not land exactly on its limit.
        if self.traits.is_deterministic or (self.values == self.traits.limit).any():
            return bool(is_tie.sum() + DECLARED_TIES > 2 * (~is_tie).sum())
        if not is_tie.any():
            return False
        # Runs that never learn tie on a floor, and a machine may repeat only itself.
        ordered = self._distinct[0]
        better = ordered[(len(ordered) - 1) // 2 :]
        is_telling = ~is_tie | (self.values[later] > ordered[0])
        if self.several_workers:
            is_telling &= self.workers[earlier] != self.workers[later]
        ties, pairs = int((is_tie & is_telling).sum()), int(is_telling.sum())
        shared = np.unique(better, return_counts=True)[1]
        chance = shared @ (shared - 1) / max(len(better) * (len(better) - 1), 1)
        return ties > 2 * (pairs - ties) and bool(bdtrc(ties - 1, pairs, chance) < TIE_SIGNIFICANCE)

    @cached_property
    def several_workers(self) -> bool:
        return bool(np.count_nonzero(np.bincount(self.workers)[UNNAMED + 1 :]) > 1)

    def is_independent(self, chosen: Mask) -> bool:
        """Return whether these scores come from several workers, if the study has several."""
        return not self.several_workers or len(set(self.workers[chosen])) > 1

    @cached_property
    def _distinct(self) -> tuple[Array, Indices, Indices]:
        """Return each arm's distinct values in one order, each score's place, and the counts."""
        pairs, kinds, counts = np.unique(
            self.values + 1j * self.arms, return_inverse=True, return_counts=True
        )
        return pairs.real, kinds, counts


def later_repeats(keys: Indices) -> Indices:
    """For each entry, count the later ones with the same key."""
    order = np.argsort(keys, kind="stable")
    later = np.empty(len(keys), dtype=np.intp)
    later[order] = np.searchsorted(keys[order], keys[order], "right") - np.arange(1, len(keys) + 1)
    return later


class ScoreLog:
    """Every score of one measure. A score's place in it is its row."""

    def __init__(
        self, points: list[Point], traits: Traits, blamed: Mapping[str, float] | None = None
    ) -> None:
        """`blamed` is `History.blamed`, which changes in place."""
        self.traits, self._blamed = traits, {} if blamed is None else blamed
        self._points = points  # by configuration number
        self._coordinates = array("d")  # the same, flat
        self.worker_names: dict[str | None, int] = {None: UNNAMED}
        self.trials = array("q")
        self.configs = array("q")
        self.workers = array("q")
        self.values = array("d")
        self.errors = array("d")

    def __len__(self) -> int:
        return len(self.values)

    def append(
        self, trial: int, config: int, worker: str | None, value: float, error: float | None = None
    ) -> None:
        self.errors.append(math.nan if error is None else error)
        self.trials.append(trial)
        self.configs.append(config)
        self.workers.append(self.worker_names.setdefault(worker, len(self.worker_names)))
        self.values.append(value)

    def remove(self, trial: int) -> int:
        """Drop a trial's score and return the row that it had."""
        row = self.trials.index(trial)
        for column in (self.trials, self.configs, self.workers, self.values, self.errors):
            del column[row]
        return row

    def select(self, rows: Indices, merged: Scores | None = None) -> Scores:
        """Return these rows as they were told, with their arms' means from `merged`."""
        configs, arms = np.unique(np.frombuffer(self.configs, np.int64)[rows], return_inverse=True)
        precisions, means = np.zeros((2, len(configs)))
        if merged is not None:
            places = configs.searchsorted(merged.configs)
            precisions[places], means[places] = merged.merged_precisions, merged.merged_values
        dimension = len(self._points[0])
        for point in self._points[len(self._coordinates) // dimension :]:
            self._coordinates.extend(point)
        return Scores(
            traits=self.traits,
            rows=rows,
            values=np.frombuffer(self.values)[rows],
            errors=np.frombuffer(self.errors)[rows],
            workers=np.frombuffer(self.workers, np.int64)[rows],
            arms=arms,
            configs=configs,
            points=np.frombuffer(self._coordinates).reshape(-1, dimension)[configs],
            merged_precisions=precisions,
            merged_values=means,
            retracted=np.array([self._blamed.get(name or "", 0.0) for name in self.worker_names]),
        )


def logs_for(
    settings: Settings, points: list[Point], blamed: Mapping[str, float] | None = None
) -> list[ScoreLog]:
    """Make an empty log for each of a study's measures."""
    logs = []
    for measure in settings.measures:
        ends = sorted(measure.sign * end for end in (measure.low, measure.high))
        traits = Traits(
            is_objective=measure.is_objective,
            is_on_front=measure.is_objective and is_several(settings.direction),
            limit=next(filter(math.isfinite, ends), None),
            is_deterministic=settings.deterministic,
        )
        logs.append(ScoreLog(points, traits, blamed))
    return logs
